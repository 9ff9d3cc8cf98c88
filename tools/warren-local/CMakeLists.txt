configure_file(warren-local ${PROJECT_BINARY_DIR}/bin/warren-local @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/bin/warren-local TYPE BIN)
