// The few calls of SQLite that the tools need, with owners for its handles. All throw io::Failure.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <variant>

struct sqlite3;
struct sqlite3_stmt;

namespace warren::sqlite {

class Database {
public:
    /// A number keeps its 64 bits, but SQLite compares it as signed. A string is a blob.
    using Value = std::variant<std::monostate, std::uint64_t, std::string_view>;

    /// The result of a query. The same statement cannot run again while it lives.
    class Rows {
    public:
        Rows(const Database& database, sqlite3_stmt* statement)
            : database_(database), statement_(statement) {}
        Rows(const Rows&) = delete;
        ~Rows();

        bool next();
        [[nodiscard]] bool is_null(int column) const;
        [[nodiscard]] std::uint64_t number(int column) const;
        /// Valid until `next`.
        [[nodiscard]] std::string_view bytes(int column) const;

    private:
        const Database& database_;
        sqlite3_stmt* statement_;
    };

    /// For error messages.
    struct Words {
        std::string contents;
        std::string if_busy;
        std::string if_damaged;
    };

    /// The file must exist. An empty path is a temporary file, which goes with this object or the process.
    Database(std::string path, Words words);

    /// `sql` is a literal, and is prepared once. The strings of `values` must outlive the result.
    Rows query(const char* sql, std::initializer_list<Value> values = {}) const;
    /// The first column of the first row; 0 without one.
    std::uint64_t number(const char* sql, std::initializer_list<Value> values = {}) const;
    void run(const char* sql, std::initializer_list<Value> values = {});
    void run_script(const std::string& sql);
    /// Does nothing outside a transaction, and does not throw.
    void roll_back();

    [[noreturn]] void throw_damaged(std::string_view how) const;

private:
    struct Closer {
        void operator()(sqlite3* connection) const;
        void operator()(sqlite3_stmt* statement) const;
    };

    void check(int result) const;

    std::string path_;
    Words words_;
    std::unique_ptr<sqlite3, Closer> connection_;
    mutable std::map<const char*, std::unique_ptr<sqlite3_stmt, Closer>> statements_;
};

}  // namespace warren::sqlite
