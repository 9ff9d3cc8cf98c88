pkg_check_modules(UTF8PROC REQUIRED IMPORTED_TARGET GLOBAL libutf8proc)
warren_tool(courier-node Warren::amqp Warren::rpc Warren::sqlite Warren::courier_app_proto Warren::courier_log_proto
            PkgConfig::UTF8PROC)
