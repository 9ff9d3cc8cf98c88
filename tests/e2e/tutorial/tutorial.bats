#!/usr/bin/env bats
# warren-tutorial(7) and the installed units, on machines that are namespaces. The files in bin stand in
# for apt, sudo, ssh, systemctl and rabbitmqctl.
# shellcheck disable=SC2016,SC2154
load ../helpers

setup_file() {
    (cd "$BATS_FILE_TMPDIR" && cpack --config "$BUILD/CPackConfig.cmake")
}

setup() {
    common_setup
    # Root keeps its users, so that the files' modes are put to the test.
    AS_ROOT=()
    ((EUID == 0)) || AS_ROOT=(--map-root-user)
    unshare "${AS_ROOT[@]}" --net --mount --pid --fork true || skip 'the system allows no namespaces'
}

teardown() {
    [[ ${BATS_TEST_COMPLETED-} ]] || tail -v -n 10 machines/*/run/*.log || true
    common_teardown
}

start_machines() {
    mkdir machines
    spawn network unshare "${AS_ROOT[@]}" --net --mount --pid --mount-proc --kill-child \
        "$BATS_TEST_DIRNAME/machines" "$PWD/machines" "$@"
    await_event network '.event == "ready"'
    mkdir machines/alpha/home/build && cp "$BATS_FILE_TMPDIR"/warren_*.deb machines/alpha/home/build
}

# on HOST SCRIPT
on() {
    local as_root=()
    ((EUID == 0)) || as_root=(--user --preserve-credentials)
    timeout 300 nsenter -t "$(pgrep -P "$(pid_of network)")" "${as_root[@]}" --mount --pid \
        env -i LANG=C.UTF-8 PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin HOME=/home MACHINES="$PWD/machines" \
        "$BATS_TEST_DIRNAME/bin/ssh" "$1" bash -eo pipefail -c "'${2//\'/\'\\\'\'}'" </dev/null 3>&-
}

night_on() { on "$1" 'sudo -u warren env -i HOME=/var/lib/warren "$(head -n 1 /etc/cron.d/warren)" $(sed -n "s/^0 2 .* warren //p" /etc/cron.d/warren)'; }

@test "the tutorial leads from a package to three machines" {
    start_machines alpha beta gamma
    on alpha "$(manual_example warren-tutorial.7 1)"
    run -0 on alpha "$(manual_example warren-tutorial.7 2)"
    assert_output "$(factor 2026 2027 2028)"
    on alpha "$(manual_example warren-tutorial.7 3)"
    run -0 on alpha "$(manual_example warren-tutorial.7 4)"
    assert_line --regexp 'status=OK.*10.0.0.3 +gamma'
    on alpha "$(manual_example warren-tutorial.7 5)"
    on alpha "$(manual_example warren-tutorial.7 6)"
    run -0 on alpha "$(manual_example warren-tutorial.7 7)"
    assert_line --partial 'workers=3'

    # The first to try meets a host that is unknown. The second succeeds, so the third does nothing.
    echo no-such-host >>machines/beta/etc/warren/hosts
    run -1 night_on beta
    for host in gamma alpha; do
        run -0 night_on $host
        assert_output ''
    done
    assert_equal "$(jq -sc 'map(.status)' machines/gamma/var/lib/warren/nightly.jsonl)" '["OK","OK","OK"]'
    [[ ! -e machines/alpha/var/lib/warren/nightly.jsonl ]]
    run -0 on alpha "$(manual_example warren-tutorial.7 8)"
    assert_output --regexp $'host=beta[^\n]*exit=1\n[^\n]*host=gamma[^\n]*exit=0\n'
    assert_output --partial 'the nightly batch failed with 1 on beta'
    run -0 on alpha "$(manual_example warren-tutorial.7 9)"
    assert_line --partial 'warren_lock_last_success_timestamp_seconds{group="default",lock="nightly"} 1'
    run -0 on alpha "$(manual_example warren-tutorial.7 10)"
    assert_line --partial 'connecting to alpha at 10.0.0.1:5672'

    # The permissions suffice for a task that is leased too, and it sees no password. A stop lets it finish.
    on alpha 'printf "#!/bin/sh\ncat /proc/*/cmdline; env; kill \$(cat /run/warren-worker@*.pid); sleep 5" >slow
        for host in alpha beta gamma; do ssh $host "cat >/etc/warren/workers/look-up" <slow; done'
    run -0 on alpha 'echo x | sudo -u warren broker-submit -q look-up --lines'
    assert_output --regexp '"status":"OK".*WARREN_TASK_ID.*"attempt":1'
    refute_output --partial "$(sed 's/.*warren:\(.*\)@.*/\1/' machines/alpha/etc/warren/url)"
    run -1 grep -v '^{\|cannot reach\|cannot link' machines/*/run/warren-worker*.log

    # The alert needs no broker.
    on alpha 'warren-local stop --dir /var/lib/rabbitmq'
    run -1 night_on gamma
    run -0 on beta 'chat-server connect --room alerts --last 1 --password-file /etc/warren/chat-password 7002'
    assert_output --partial 'failed with 69 on gamma'
}

@test "every installed unit passes systemd-analyze, and does its job" {
    start_machines alpha beta
    on alpha "$(manual_example warren-tutorial.7 1)"
    run -0 on alpha 'cd /usr/local/lib/systemd/system; systemd-analyze verify --man=no --recursive-errors=no \
        $(ls | sed s/@/@image-resize/)'
    assert_output ''

    on alpha 'mkdir -p /etc/warren/couriers && cd /etc/warren
        rabbitmqctl -q add_user u p && rabbitmqctl -q set_permissions u ".*" ".*" ".*"
        echo amqp://u:p@alpha >url && echo secret >secret && echo PEERS=--peer alpha:7001 >leader.env
        printf "#!/bin/sh\ntouch started; exec sleep 600" >leader && chmod +x leader
        ln -s /bin/true couriers/north-east
        ssh beta apt install -y "$MACHINES"/alpha/home/build/warren_*.deb
        tar -C /etc -c warren | ssh beta tar -C /etc -x
        for host in alpha beta; do ssh $host systemctl enable --now warren-{leader,router,courier@north-east}; done'
    run -0 on beta 'echo "{\"from\":\"a\",\"to\":\"b\",\"region\":\"north-east\"}" | courier-node order --until delivered'
    assert_line --regexp '"event":"delivered".*"courier":"(alpha|beta)-north-east"'
    await test -e machines/beta/var/lib/warren-leader/started
}

@test "an install from a git URL runs the first batch, without the clone" {
    git -C "$ROOT" rev-parse HEAD >/dev/null || skip 'this is no clone'
    git clone --quiet --depth 1 "file://$ROOT" clone
    # In the place of the checkout, so that the compiler's cache knows its files.
    HOME=$(getent passwd "$EUID" | cut -d: -f6) unshare "${AS_ROOT[@]}" --mount \
        sh -ec 'mount --bind clone "$1"; env -u MAKEFLAGS make -s -C "$1" install PREFIX="$PWD/installed"' sh "$ROOT" >make.log
    rm -rf clone
    run -0 env PATH="$PWD/installed/bin:/usr/bin:/bin" bash -ec "$(manual_example warren-tutorial.7 2)" 3>&-
    assert_output "$(factor 2026 2027 2028)"
}
