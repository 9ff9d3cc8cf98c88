warren-performance(7) "Warren" "Warren Manual"

# NAME

warren-performance - what was measured, how, and where each design stops scaling

# METHOD

*make bench* runs each benchmark beside its peer, in the same run and on the same
private broker, prints the ratios with their spread, and writes them as JSON
lines to _build/bench.jsonl_.

# SEE ALSO

*warren*(7), *warren-reliability*(7)
