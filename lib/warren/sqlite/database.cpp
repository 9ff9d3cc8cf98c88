#include "warren/sqlite/database.h"

#include <fmt/format.h>
#include <sqlite3.h>

#include <cerrno>
#include <cstring>

#include "warren/io/base/failure.h"

namespace warren::sqlite {
namespace {

/// A process that was killed a moment ago may still have the file.
constexpr int lock_wait_ms = 2000;

int bind_value(sqlite3_stmt* statement, int place, const Database::Value& value) {
    if (const auto* number = std::get_if<std::uint64_t>(&value))
        return sqlite3_bind_int64(statement, place, static_cast<sqlite3_int64>(*number));
    if (const auto* bytes = std::get_if<std::string_view>(&value))
        return sqlite3_bind_blob64(statement, place, bytes->data(), bytes->size(), SQLITE_STATIC);
    return sqlite3_bind_null(statement, place);
}

}  // namespace

void Database::Closer::operator()(sqlite3* connection) const {
    sqlite3_close(connection);
}

void Database::Closer::operator()(sqlite3_stmt* statement) const {
    sqlite3_finalize(statement);
}

Database::Database(std::string path, Words words) : path_(std::move(path)), words_(std::move(words)) {
    // A relative name could be taken for one of SQLite's "file:" URIs.
    const std::string name = path_.empty() || path_.starts_with('/') ? path_ : "./" + path_;
    if (path_.empty()) path_ = "a temporary file ($TMPDIR, or /var/tmp)";
    sqlite3* connection = nullptr;
    const int result =
        sqlite3_open_v2(name.c_str(), &connection, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, nullptr);
    connection_.reset(connection);
    check(result);
    sqlite3_busy_timeout(connection, lock_wait_ms);
}

void Database::check(int result) const {
    if (result == SQLITE_OK || result == SQLITE_ROW || result == SQLITE_DONE) return;
    const int error = errno;
    std::string why = sqlite3_errmsg(connection_.get());
    if (result == SQLITE_CORRUPT || result == SQLITE_NOTADB) throw_damaged(why);
    if (result == SQLITE_BUSY) why = "another process has it open; " + words_.if_busy;
    const bool has_cause = result == SQLITE_IOERR && error != 0;
    throw io::Failure(io::ExitCode::write_failed,
                      fmt::format("cannot store {} in {}: {}{}", words_.contents, path_, why,
                                  has_cause ? fmt::format(" ({})", std::strerror(error)) : ""));
}

void Database::throw_damaged(std::string_view how) const {
    // Not a BadValue, which would only end the link or the request that came upon it.
    throw io::Failure(io::ExitCode::bad_input,
                      fmt::format("cannot use {}: {}; {}", path_, how, words_.if_damaged));
}

Database::Rows Database::query(const char* sql, std::initializer_list<Value> values) const {
    auto& statement = statements_[sql];
    if (!statement) {
        sqlite3_stmt* prepared = nullptr;
        check(sqlite3_prepare_v3(connection_.get(), sql, -1, SQLITE_PREPARE_PERSISTENT, &prepared, nullptr));
        statement.reset(prepared);
    }
    int place = 0;
    for (const Value& value : values) check(bind_value(statement.get(), ++place, value));
    return {*this, statement.get()};
}

std::uint64_t Database::number(const char* sql, std::initializer_list<Value> values) const {
    Rows rows = query(sql, values);
    return rows.next() ? rows.number(0) : 0;
}

void Database::run(const char* sql, std::initializer_list<Value> values) {
    for (Rows rows = query(sql, values); rows.next();) {
    }
}

void Database::run_script(const std::string& sql) {
    errno = 0;
    check(sqlite3_exec(connection_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

void Database::roll_back() {
    sqlite3_exec(connection_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
}

Database::Rows::~Rows() {
    sqlite3_reset(statement_);
}

bool Database::Rows::next() {
    errno = 0;
    const int result = sqlite3_step(statement_);
    database_.check(result);
    return result == SQLITE_ROW;
}

bool Database::Rows::is_null(int column) const {
    return sqlite3_column_type(statement_, column) == SQLITE_NULL;
}

std::uint64_t Database::Rows::number(int column) const {
    return static_cast<std::uint64_t>(sqlite3_column_int64(statement_, column));
}

std::string_view Database::Rows::bytes(int column) const {
    const auto* data = static_cast<const char*>(sqlite3_column_blob(statement_, column));
    return {data, static_cast<std::size_t>(sqlite3_column_bytes(statement_, column))};
}

}  // namespace warren::sqlite
