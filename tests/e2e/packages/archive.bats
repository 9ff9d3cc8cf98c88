#!/usr/bin/env bats
# shellcheck disable=SC2016,SC2154
load ../helpers
load helpers

setup() {
    common_setup
    mkdir tmp
    export TMPDIR=$PWD/tmp
    program sum/bin/run 'echo 1'
    mkdir sum/tests
    echo '2 3' >'sum/tests/größe 1.in'
    echo '{"title": "A + B", "authors": ["a", "b"], "limits": {"seconds": 1.50}}' >sum/package.json
}

# python_bundle FILE STATEMENTS: with tar(name, data, field=value...), or with z as a ZipFile.
python_bundle() {
    "$PYTHON" -c 'import io, sys, tarfile, zipfile
def tar(name, data=b"", **fields):
    entry = tarfile.TarInfo(name)
    entry.size = len(data)
    for key, value in fields.items(): setattr(entry, key, value)
    z.addfile(entry, io.BytesIO(data))
with zipfile.ZipFile(sys.argv[1], "w", 8) if sys.argv[1].endswith("zip") else tarfile.open(sys.argv[1], "w") as z:
    exec(sys.argv[2])' "$@"
}

is_receiving() { [[ $(find store -name package.tar -size +1M) ]]; }
has_no_draft() { ! compgen -G 'store/incoming-*'; }

@test "a package is added, listed, described, fetched, renamed and removed" {
    ln -s ../bin/run sum/tests/link
    start_archive
    first=$(archive add judge/sum sum | jq -r .revision)
    cp -a sum original
    echo more >sum/new
    run -0 archive add judge/sum sum/
    assert_json '[.event, .package, .number, .files]' '["added","judge/sum",2,5]'
    archive add other sum

    run -0 archive list judge/
    assert_json '[.package, .title, .number, .metadata]' '["judge/sum","A + B",2,null]'
    run -0 archive info judge/sum
    assert_output --partial '"metadata":{"title":"A + B","authors":["a","b"],"limits":{"seconds":1.50}}'
    assert_json '[.revisions[0].revision, .revisions[1].revision == .revision]' "[\"$first\",true]"
    refute has_events archive '.event == "fetched"'

    archive get judge/sum old --revision 1
    diff -r --no-dereference original old
    run -74 archive get judge/sum old
    run -1 archive get judge/sum none --revision 3
    run -1 archive rename judge/sum other
    archive rename judge/sum 'ü/new name'
    run -1 archive info judge/sum
    archive get 'ü/new name'
    diff -r --no-dereference sum 'new name'
    for file in back.{tar,tar.gz,tar.zst,zip}; do
        archive get 'ü/new name' "$file" --revision "${first:0:8}"
        run -0 archive add other "$file"
        assert_json .revision "$first"
    done

    archive remove 'ü/new name'
    archive get other kept
    archive remove other
    run -1 archive remove other
    assert is_empty store/content
    signal TERM archive
    await_exit archive 0
    assert_equal "$(<archive.err)" ''
}

@test "the hash is the one that the manual defines" {
    mkdir -p fixed/a && printf 'x' >fixed/a/b && ln -s a/b fixed/c
    start_archive
    run -0 archive add fixed fixed
    assert_json .revision "$(printf 'da\0\0fa/b\0%s\0lc\0a/b\0' "$(printf x | sha256sum | cut -c 1-64)" | sha256sum | cut -c 1-64)"
}

@test "archives as people make them give the folder's revision" {
    ln sum/tests/*.in sum/tests/same.in
    start_archive
    expected=$(archive add sum sum | jq -r .revision)
    tar -cf inside.tar -C sum .
    tar -czf top.tar.gz ./sum
    tar --zstd --format=pax -cf top.tar.zst sum
    zip -qr top.zip sum
    cp -a sum apple && touch apple/{.DS_Store,bin/._run} && mkdir __MACOSX && touch __MACOSX/._apple
    zip -qr macos.zip apple __MACOSX
    python_bundle windows.zip '
import pathlib
class Dos(zipfile.ZipInfo):
    def _encodeFilenameFlags(self): return self.filename.encode("cp437"), self.flag_bits
for path in pathlib.Path("sum").rglob("*"):
    entry = Dos(str(path).replace("/", "\\"))
    entry.create_system, entry.external_attr = 0, 0x20
    if path.is_file(): z.writestr(entry, path.read_bytes())'
    python_bundle flagged.zip 'import glob
for path in glob.glob("sum/**", recursive=True): z.write(path)'
    for file in *.tar* *.zip; do
        LC_ALL=C run -0 archive add sum "$file"
        assert_equal "$file $(jq -r .revision <<<"$output")" "$file $expected"
    done
    run -0 archive add sum - < <(cat top.zip)
    assert_json .revision "$expected"

    tar -cf only-bin.tar -C sum bin
    archive add bare only-bin.tar && archive get bare
    assert [ -x bare/bin/run ]
    archive add wrapped top.zip --keep-top && archive get wrapped
    diff -r sum wrapped/sum
    assert is_empty tmp
}

@test "package.json may be as Windows saves it, and a broken one is refused" {
    start_archive
    printf '{\r\n"Title": "Größe"\r\n}' | iconv -f utf8 -t utf16 >sum/package.json
    run -0 archive add sum sum
    assert_json .title Größe
    echo '{"title": ' >sum/package.json
    run -65 archive add sum sum
    assert_output --partial 'package.json: not JSON'
    run -0 archive list
    assert_json .number 1
}

@test "no name, entry or link reaches outside" {
    start_archive
    for name in ../x /x a/../../x a//b . 'a\b' $'a\nb' ''; do run -65 archive add "$name" sum; done
    python_bundle dots.tar 'tar("a/../../../../escaped", b"x")'
    python_bundle absolute.tar "tar('$PWD/escaped', b'x')"
    python_bundle through.tar "tar('a', type=b'2', linkname='$PWD'); tar('a/escaped', b'x')"
    python_bundle chain.tar 'tar("a", type=b"2", linkname="."); tar("b", type=b"2", linkname="a/..")'
    python_bundle top.tar 'tar("top/a", type=b"2", linkname="../other")'
    python_bundle hard.tar "tar('a', type=b'1', linkname='$PWD/sum/package.json')"
    python_bundle back.zip 'z.writestr("..\\..\\..\\escaped", "x")'
    for file in *.tar *.zip; do
        run -65 archive add evil "$file"
        assert_output --partial 'outside the package'
    done
    ln -s "$PWD/dots.tar" sum/link
    run -65 archive add evil sum
    assert_equal "$(find . -name escaped; archive list)" ''
    assert is_empty tmp
}

@test "what is too large, too many or damaged is refused with its cause" {
    start_archive --max-size 1M --max-entries 20
    mkdir huge many noise && truncate -s 1T huge/zeros && tar -Sczf huge.tgz huge
    run -65 archive add p huge.tgz
    assert_output --partial 'more than 4 GiB (--max-size)'
    truncate -s 50M huge/zeros
    run -65 archive add p huge
    assert_output --partial 'more than 1 MiB (--max-size)'
    touch many/{1..21}
    run -65 archive add p many
    assert_output --partial 'more than 20 entries'

    head -c 300K /dev/urandom >noise/data
    tar -czf flipped.tgz noise && tar --zstd -cf flipped.tar.zst noise && zip -qr flipped.zip noise
    for file in flipped.*; do
        head -c 200K "$file" >"cut.${file#*.}"
        printf XXXXXXXX | dd of="$file" bs=1 seek=200000 conv=notrunc status=none
    done
    for file in flipped.* cut.* sum/bin/run; do
        run -65 archive add p "$file"
        assert_output --regexp 'damaged|not a whole'
    done
    run -66 archive add p missing
    assert is_empty store/packages
}

@test "a tar that is cut between two entries is refused" {
    start_archive
    tar -cf whole.tar -C sum package.json bin
    head -c 1024 whole.tar >cut.tar
    assert_equal "$(tar -tf cut.tar)" package.json
    gzip -k cut.tar && zstd -q cut.tar
    for file in cut.tar* -; do
        run -65 archive add p "$file" < <(cat cut.tar)
        assert_output --partial 'it ends too early'
    done
    assert is_empty store/packages
}

@test "get replaces an empty folder, but not the current one" {
    start_archive
    archive add sum sum
    mkdir here && cd here
    for target in . "$PWD"; do
        run -74 archive get sum "$target"
        assert_output --partial 'is the current folder'
    done
    run -64 archive get sum -
    cd ..
    archive get sum here
    diff -r sum here
}

@test "damage in the store is found by the hash, and adding again mends it" {
    start_archive
    archive add sum sum
    sed -i 's/echo 1/echo 2/' store/content/*.tar
    run -65 archive get sum copy
    assert_output --partial 'does not match its hash'
    assert_equal "$(find . -name copy -o -name '.warren-get*')" ''
    archive add sum sum
    archive get sum copy --revision 1
}

@test "an upload whose server is killed, or that is interrupted, leaves nothing" {
    start_archive
    archive add sum sum
    truncate -s 3G sum/zeros
    spawn upload broker-worker archive add "$ARCHIVE" sum sum
    await is_receiving
    signal TERM upload
    await_exit upload 143
    await has_no_draft

    spawn upload broker-worker archive add "$ARCHIVE" sum sum
    await is_receiving
    signal KILL archive
    await_exit upload 69
    await_exit archive
    start_archive
    assert has_no_draft
    run -0 archive info sum
    assert_json '[.revisions[].number]' '[1]'
}

@test "a disk that takes no more refuses the revision, and the server goes on" {
    if unshare -rm true; then
        mkdir store
        spawn archive unshare -rm sh -c 'mount -t tmpfs -o size=1m full store && exec "$@"' sh \
            broker-worker archive serve --dir store --listen 0
    else
        spawn archive prlimit --fsize=1000000 broker-worker archive serve --dir store --listen 0
    fi
    await_archive
    archive add sum sum
    truncate -s 8M sum/zeros
    run -74 archive add sum sum
    assert_output --regexp 'No space left|File too large'
    truncate -s 700K sum/zeros
    run -0 archive add sum sum
    assert_json .number 2
}

@test "the store has a version, one server, and a bound on revisions" {
    start_archive --keep 2
    for round in 1 2 3; do echo "$round" >sum/round && archive add sum sum; done
    run -0 archive info sum
    assert_json '[.revisions[].number]' '[2,3]'
    assert_equal "$(find store/content -name '*.tar' | wc -l)" 2
    run -75 broker-worker archive serve --dir store --listen 0
    run -65 broker-worker archive serve --dir sum --listen 0
    mkdir future && echo 2 >future/warren-archive
    run -65 broker-worker archive serve --dir future --listen 0
    assert_output --partial 'format "2"'
}

@test "listening beyond loopback needs protection" {
    unshare -rn true || skip 'there are no network namespaces here'
    run -64 unshare -rn timeout "$PATIENCE" broker-worker archive serve --dir store --listen 0.0.0.0:0
    assert_output --partial --secret-file
}

@test "every call needs the server's secret" {
    echo 'a long and secret phrase' >secret
    start_archive --secret-file secret
    run -77 archive add sum sum
    run -77 archive list
    archive add sum sum --secret-file secret
    for op in get info remove; do run -77 archive "$op" sum/x; done
    run -77 archive rename sum other
}

@test "a frozen or dead archive does not hold a client" {
    start_archive
    truncate -s 3G sum/zeros
    run -75 archive add sum sum --timeout 50ms
    signal STOP archive
    run -69 archive list --connect-timeout 200ms
    signal KILL archive
    await_exit archive
    run -69 archive list
    assert_output --partial "$ARCHIVE"
}

@test "a terminal shows progress" {
    start_archive
    truncate -s 3G sum/zeros
    spawn terminal env TERM=xterm script -qfc "broker-worker archive add $ARCHIVE sum sum" /dev/null
    await grep -q '/3072 MiB.*ETA' terminal.out
}

@test "the manual's examples" {
    mv sum a-plus-b
    manual_example broker-worker-archive.1 1 | sed 's|/srv/packages|store|; s/7100/0/; s/^/exec /' >serve.sh
    spawn archive bash serve.sh
    await_archive
    run -0 bash -e <(manual_example broker-worker-archive.1 2 | sed "s/7100/$ARCHIVE/")
    assert_line '{"seconds":1.5}'
    run -0 bash -e <(manual_example broker-worker-archive.1 3 | sed "s/7100/$ARCHIVE/")
    assert_json 'select(.event == "added") | .number' 2
}
