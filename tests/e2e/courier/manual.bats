#!/usr/bin/env bats
# The examples of courier-node(1) and examples/. They use fixed names, so the broker is their own.
load ../helpers
load helpers

setup_file() { own_broker; }

@test "example: a router, a logger, a courier and one order" {
    run_example < <(manual_example courier-node.1 1 && echo 'until grep -q o1 orders.jsonl; do sleep 0.05; done')
    assert_equal "$(jq -r '.event + ":" + .courier' <<<"$output" | xargs)" "assigned:c1 delivered:c1"
    grep -qx 'Rua B 2' c1.log
}

@test "example: detach, cancel and collect" {
    # collect exits with 1, for the cancelled order.
    run_example < <(echo 'set +e' && manual_example courier-node.1 2 && echo '(($? == 1))')
    assert_line '{"event":"cancelled","id":"p2"}'
    assert_line --regexp '^assigned .*p1.*c2'
}

@test "example: a node and its app" {
    port=$("$PYTHON" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    run_example < <(manual_example courier-node.1 3 | sed "s/5001/$port/")
    assert_equal "$(jq -r .event <<<"$output" | xargs)" "ready busy quit"
}

@test "print-shop.sh prints each document once" {
    spawn router courier-node route
    for printer in laser inkjet; do
        spawn $printer "$ROOT/examples/print-shop.sh" printer Office $printer cat
        ready $printer
    done
    echo first >'a letter.txt' && echo second >b.txt
    run -0 --separate-stderr timeout "$PATIENCE" "$ROOT/examples/print-shop.sh" print office 'a letter.txt' b.txt
    assert_line --regexp '^delivered by (laser|inkjet): /.*/a letter.txt at '
    assert_equal "$(cat laser.out inkjet.out | grep -v '^{' | sort | xargs)" "first second"
}
