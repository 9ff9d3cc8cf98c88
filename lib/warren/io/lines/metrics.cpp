#include "warren/io/lines/metrics.h"

#include <fmt/core.h>

#include "warren/io/base/text.h"

namespace warren::io {
namespace {

std::string label_value(std::string_view text) {
    std::string escaped;
    for (const char byte : repair_utf8(text)) {
        if (byte == '\\' || byte == '"' || byte == '\n') escaped += '\\';
        escaped += byte == '\n' ? 'n' : byte;
    }
    return escaped;
}

}  // namespace

void Metrics::set_gauge(std::string_view name, std::string_view help, const Labels& labels, double value) {
    std::string series;
    for (const auto& [label, text] : labels)
        series += fmt::format("{}{}=\"{}\"", series.empty() ? "{" : ",", label, label_value(text));
    Gauge& gauge = gauges_[fmt::format("warren_{}", name)];
    gauge.help = help;
    gauge.values[series.empty() ? series : series + '}'] = value;
}

std::string Metrics::text() const {
    std::string text;
    for (const auto& [name, gauge] : gauges_) {
        text += fmt::format("# HELP {0} {1}\n# TYPE {0} gauge\n", name, gauge.help);
        for (const auto& [labels, value] : gauge.values)
            text += fmt::format("{}{} {}\n", name, labels, value);
    }
    return text;
}

}  // namespace warren::io
