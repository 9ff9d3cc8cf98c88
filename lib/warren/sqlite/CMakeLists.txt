pkg_check_modules(SQLITE REQUIRED IMPORTED_TARGET GLOBAL sqlite3)
warren_library(sqlite Warren::io PkgConfig::SQLITE)
