#!/usr/bin/env bats
# The IRC door.

load ../helpers
load helpers

irc() { "$PYTHON" "$ROOT/tests/e2e/chat/irc.py" "$@"; }

@test "registration, capabilities and the numerics of errors" {
    printf '\xef\xbb\xbfBe kind.\r\n' >motd
    serve a --motd motd
    irc ann="${IRC[a]}" bob="${IRC[a]}" <<END
ann > CAP LS 302
ann = ^:a.warren CAP \* LS :echo-message server-time$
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
