#!/usr/bin/env bats
# The IRC door.

load ../helpers
load helpers

@test "registration, capabilities and the numerics of errors" {
    printf '\xef\xbb\xbfBe kind.\r\n' >motd
    serve a --motd motd
    irc ann="${IRC[a]}" bob="${IRC[a]}" <<END
ann > CAP LS 302
ann = ^:a.warren CAP \* LS :batch draft/chathistory echo-message message-tags server-time$
ann > JOIN #x
ann = 451 \*
ann > NICK
ann = 431
ann > NICK #bad
ann = 432 \* #bad
ann > USER ann
ann = 461 \* USER
ann > NICK ann
ann > USER ann 0 * :Ann Lee
ann > CAP REQ :server-time sasl
ann = CAP ann NAK :server-time sasl
ann > CAP REQ :server-time echo-message
ann = CAP ann ACK
ann > CAP BOGUS
ann = 410
ann > CAP END
ann = 001 ann
ann = 002
ann = 003
ann = 004 ann a.warren
ann = 005 .*CHANTYPES=#
ann < 251 .* 1 users
ann < 372 ann :- Be kind.$
ann = 376
ann > USER a b c d
ann = 462
ann > FROB
ann = 421 ann FROB
ann > PING :a b
ann = PONG a.warren :a b$
ann > PRIVMSG
ann = 411
ann > PRIVMSG bob
ann = 412
ann > NOTICE bob :no answer
ann > PRIVMSG bob :hi
ann = 401 ann bob
ann > PART #x
ann = 403 ann #x
ann > PRIVMSG #x :$(printf '%09000d' 0)
ann = 417
ann > JOIN #x
ann = JOIN #x
ann = 353 ann = #x :ann$
ann = 366
ann > PRIVMSG #x :echo
ann = ^@time=\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}Z :ann!ann@127.0.0.1 PRIVMSG #x :echo$
bob > NICK ANN
bob = 433 \* ANN
bob > NICK bob
bob > USER bob 0 * :Bob
bob < 376
bob > PRIVMSG #x :hi
bob = 404 bob #x
bob > TOPIC #x :mine
bob = 442 bob #x
bob > MODE #x +o bob
bob = 482
bob > MODE ann
bob = 502
bob > QUIT :bye
bob = ^ERROR
END
}

@test "channels, topics and queries work across servers" {
    serve a
    serve b --peer "${PORT[a]}"
    await_members 2 a b
    irc ann="${IRC[a]}" bob="${IRC[b]}" <<'END'
ann > NICK ann
ann > USER ann 0 * :Ann Lee
ann > JOIN #x,#y
ann < 366 ann #y
bob > NICK bob
bob > USER bob 0 * :Bob
bob > JOIN #x
ann < ^:bob!\S+ JOIN #x$
ann > TOPIC #x :the topic
ann > AWAY :lunch
ann < 306
ann > PRIVMSG #x :caf\xe9
bob < ^:ann!\S+ TOPIC #x :the topic$
bob = PRIVMSG #x :café$
bob > JOIN #Y
bob = JOIN #y$
bob = 353 bob = #y :(ann bob|bob ann)$
bob > TOPIC #X
bob < 332 bob #x :the topic$
bob = 333 bob #x ann \d{10}$
bob > PRIVMSG ANN :psst
bob = 301 bob ann :lunch
ann < PRIVMSG ann :psst$
bob > WHO a*
bob = 352 bob \* ann 127.0.0.1 a.warren ann G :1 Ann Lee$
bob = 315
bob > WHOIS ann
bob = 311 bob ann ann 127.0.0.1 \* :Ann Lee$
bob = 319 bob ann :#x #y$
bob = 312 bob ann a.warren
bob < 318
bob > LIST
bob < 322 bob #x 2 :the topic$
bob < 323
bob > LINKS
bob = 364 bob a.warren
bob = 364 bob b.warren
bob > LUSERS
bob < 251 .* 2 users .* 2 servers
bob > MODE #x
bob < 324 bob #x \+n
bob > MODE bob
bob < 221
bob > NICK rob
bob = ^:bob!\S+ NICK :rob$
bob > NOTICE #x :note
bob > PART #y :enough
bob = ^:rob!\S+ PART #y :enough$
bob > QUIT :bye
ann = ^:bob!\S+ NICK :rob$
ann = ^:rob!\S+ NOTICE #x :note$
ann = PART #y
ann = ^:rob!\S+ QUIT :Quit: bye$
END
}

@test "ii and a JSON client see each other, and a text stays text" {
    serve a
    serve b --peer "${PORT[a]}"
    NICK='Ann Lee' client ann "${PORT[b]}"
    spawn ii ii -s 127.0.0.1 -p "${IRC[a]}" -n ivy -i irc
    local server=irc/127.0.0.1 long
    await grep -q Welcome $server/out
    echo '/j #all' >$server/in
    await_event ann '.event == "joined" and .nick == "ivy"'
    await test -p "$server/#all/in"
    echo 'hello from ii' >"$server/#all/in"
    await_event ann '.from == "ivy" and .text == "hello from ii"'

    long=$(printf 'é😀%.0s' {1..200})
    feed ann '{"op":"say","text":"one\r\n:x!y@z KICK #all ivy"}' "say $long" 'tell ivy psst'
    await grep -q '<Ann_Lee> psst' $server/ann_lee/out
    run sed -n 's/^[0-9]* <Ann_Lee> //p' "$server/#all/out"
    assert_equal "${lines[0]}|${lines[1]}" 'one|:x!y@z KICK #all ivy'
    assert_equal "$(printf %s "${lines[@]:2}")" "$long"
    ctl b shutdown
    await_exit a 0
    await grep -q 'shut down' $server/out
}

@test "modes, masks, limits and tags are as the documents say" {
    serve a
    serve b --peer "${PORT[a]}"
    await_members 2 a b
    client json --room x "${PORT[b]}"
    irc ann="${IRC[a]}" bob="${IRC[b]}" old="${IRC[b]}" <<END
ann > CAP REQ :message-tags echo-message
ann = ACK
ann > NICK É_
ann > USER : 0 * :Ann
ann = 461 \S+ USER
ann > USER ann 0 * :Ann
ann > CAP BOGUS
ann = 410
ann > CAP LIST
ann = LIST :echo-message message-tags$
ann > CAP END
ann < 005 .*CASEMAPPING=rfc7613
ann = 005 .*USERLEN=16 .*CHATHISTORY=1000
ann < 266
ann > MODE É_ +iw
ann < ^:É_!\S+ MODE É_ :\+i$
ann = 501
ann > JOIN :
ann = 461 É_ JOIN
ann > PING :
ann = 409
ann > MOTD nowhere
ann = 402 É_ nowhere
ann > WHOIS é?
ann = 401
ann > JOIN #x
ann < 366
old > NICK old
old > USER old 0 * :Old
old > JOIN #y
old < 366
ann > PRIVMSG #x :sync
ann < ^@msgid=\S+ :É_!\S+ PRIVMSG #x :sync$
bob > CAP REQ message-tags
bob > NICK bob
bob > USER bob 0 * :Bob
bob > CAP END
bob > JOIN #x
ann < :bob!\S+ JOIN #x
ann > PRIVMSG old :there
old < ^:É_!\S+ PRIVMSG old :there$
old > NICK é_
old = 433
old > NAMES #x
old = 353 old = #x :(json bob|bob json)$
old > WHO é*
old = 366
old = 315
old > LUSERS
old = 251 .* 3 users and 1 invisible
old > JOIN #x
old < 353 .*É_
old = 366
ann < :old!\S+ JOIN #x
ann > @+typing=active;time=forged TAGMSG #x
ann = ^@msgid=[^;]+;\+typing=active :É_!\S+ TAGMSG #x$
ann > @+a=b\\\\sc PRIVMSG #x :tagged
bob < ^@msgid=[^;]+;\+typing=active :É_!\S+ TAGMSG #x$
bob = ^@msgid=[^;]+;\+a=b\\\\sc :É_!\S+ PRIVMSG #x :tagged$
old = ^:É_!\S+ PRIVMSG #x :tagged$
bob > PRIVMSG #x :$(printf '%0499d' 0)
bob = 417
bob > @+a=$(printf '%04092d' 0) TAGMSG #x
bob = 417
old > PRIVMSG #x :$(printf '%0600d' 0)
bob = PRIVMSG #x :0+$
END
    await_event json '.from == "old"'
    assert_equal "$(texts json | cut -c 1-6 | xargs)" 'sync tagged 000000'
}

@test "CHATHISTORY pages through a room by time and by msgid" {
    serve a --state-dir state --log chat.log
    for text in 1 2 3 4 5; do alert a --nick cron -- $text; done
    await has_lines chat.log 5
    local -a id time
    mapfile -t -O 1 id < <(jq -r .id chat.log)
    mapfile -t -O 1 time < <(jq -r .time chat.log)
    crash a
    serve a --state-dir state
    # asks QUERY TEXT...
    asks() {
        printf 'ann > CHATHISTORY %s\nann = BATCH \\+\\w+ chathistory #alerts$\n' "$1"
        for text in "${@:2}"; do
            echo "ann = ^@batch=\w+;time=${time[text]};msgid=${id[text]} :cron!\S+ PRIVMSG #alerts :$text$"
        done
        echo 'ann = BATCH -\w+$'
    }
    irc ann="${IRC[a]}" <<END
ann > CAP REQ :batch draft/chathistory message-tags server-time
ann > NICK ann
ann > USER ann 0 * :Ann
ann > CAP END
ann > CHATHISTORY LATEST #alerts * 2
ann < FAIL CHATHISTORY INVALID_TARGET LATEST #alerts :
ann > JOIN #alerts
ann < 366
$(asks 'LATEST #ALERTS * 2' 4 5)
$(asks "LATEST #alerts msgid=${id[4]} 9" 5)
$(asks "BEFORE #alerts msgid=${id[4]} 2" 2 3)
$(asks "BEFORE #alerts timestamp=${time[1]} 2")
$(asks "AFTER #alerts timestamp=${time[2]} 2" 3 4)
$(asks "AROUND #alerts msgid=${id[3]} 3" 2 3 4)
$(asks "BETWEEN #alerts msgid=${id[1]} timestamp=${time[5]} 2" 2 3)
$(asks "BETWEEN #alerts timestamp=${time[5]} msgid=${id[1]} 2" 3 4)
ann > CHATHISTORY TARGETS timestamp=${time[1]} timestamp=2200-01-01T00:00:00.000Z 9
ann = BATCH \+\w+ draft/chathistory-targets$
ann = ^@batch=\w+ :a.warren CHATHISTORY TARGETS #alerts ${time[5]}$
ann = BATCH -
ann > PRIVMSG ann :secret
ann > CHATHISTORY LATEST ann * 9
ann < BATCH \+\w+ chathistory ann$
ann = BATCH -
ann > CHATHISTORY AFTER #alerts msgid=gone 9
ann = FAIL CHATHISTORY MESSAGE_ERROR AFTER #alerts :
ann > CHATHISTORY AFTER #alerts timestamp=today 9
ann = FAIL CHATHISTORY INVALID_PARAMS AFTER timestamp=today :
ann > CHATHISTORY LATEST #alerts *
ann = FAIL CHATHISTORY INVALID_PARAMS LATEST :
END
}

@test "a replay on joining counts lines, keeps a message whole, and says when it is cut" {
    serve a
    alert a -- older
    seq 1200 | alert a
    irc ann="${IRC[a]}" <<'END'
ann > CAP REQ :message-tags server-time
ann > NICK ann
ann > USER ann 0 * :Ann
ann > CAP END
ann > JOIN #alerts
ann < 366
ann = NOTICE #alerts :Older messages
ann = PRIVMSG #alerts :1$
ann < PRIVMSG #alerts :1200$
END
}

@test "WeeChat shows the night's alerts with their real times" {
    spawn night env LD_PRELOAD="$(compgen -G '/usr/lib/*/faketime/libfaketime.so.1')" FAKETIME=-5h \
        chat-server serve --id a --listen 0 --state-dir state
    await_ports night
    alert night --nick cron -- 'backup failed'
    crash night
    serve a --state-dir state
    alerts a --last 1
    local sent log=weechat/logs/irc.warren.#alerts.weechatlog
    sent=$(date -d "$(jq -r '.time // empty' replay)" '+%F %T')
    (($(date +%s) - $(date -d "$sent" +%s) > 4 * 3600))
    spawn weechat weechat-headless --dir weechat --run-command "/set logger.file.flush_delay 0; \
        /server add warren 127.0.0.1/${IRC[a]} -nicks=oncall -autojoin=#alerts; /connect warren"
    await grep -q "^$sent.cron.backup failed$" "$log"
    alert a --nick cron -- 'backup done'
    await grep -q 'cron.backup done$' "$log"
    assert_equal "$(grep -c backup "$log")" 2
}
