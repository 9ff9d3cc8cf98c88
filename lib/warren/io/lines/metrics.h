// Gauges in the text format of Prometheus, as the node exporter's textfile collector reads it.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace warren::io {

class Metrics {
public:
    /// Names and values. A value may be any text.
    using Labels = std::vector<std::pair<std::string_view, std::string>>;

    /// The metric is `warren_` and `name`. The collector refuses a whole file for one repeated series, so a
    /// later value replaces an earlier one.
    template <typename Number>
    void set(std::string_view name, std::string_view help, const Labels& labels, Number value) {
        set_gauge(name, help, labels, static_cast<double>(value));
    }
    [[nodiscard]] std::string text() const;

private:
    struct Gauge {
        std::string help;
        /// By their labels, as they are written.
        std::map<std::string, double> values;
    };

    void set_gauge(std::string_view name, std::string_view help, const Labels& labels, double value);

    std::map<std::string, Gauge> gauges_;
};

}  // namespace warren::io
