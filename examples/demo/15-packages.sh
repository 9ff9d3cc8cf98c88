#!/bin/bash
# shellcheck disable=SC2016
judge=$(cd "$(dirname "$0")/../judge" && pwd)
# shellcheck source=common.bash
source "$(dirname "$0")/common.bash"
cp -R "$judge"/* .

title 'broker-worker with packages: send the code with the task'
say 'An archive gets a problem: its tests, and a driver that judges.'
show 'broker-worker archive serve --dir store --listen 0 --quiet >archive.json &'
await jq -en input.listen archive.json
archive=$(jq -r .listen archive.json)
show "./make-package a-plus-b package && broker-worker archive add $archive judge/a-plus-b package --text"

say 'A worker that has never seen the problem judges two solutions.'
show "broker-worker -q judge --repository grpc://$archive --json-driver judge=bin/judge --cache cache >/dev/null &"
for solution in accepted overflows; do
    show "jq -Rs '{data: .}' solutions/$solution.cpp |
    broker-submit -q judge --worker judge --package judge/a-plus-b --statuses 2>/dev/null | jq -r '.reason // .data'"
done
