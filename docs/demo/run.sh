#!/bin/sh
# Shows a swarm of three nodes at work, then stops it and removes its data.
# Usage: run.sh PATH-OF-TRIPLEMESH
set -eu

binary=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
sample=$(cd "$(dirname "$0")" && pwd)/lighthouses.ttl
work=$(mktemp -d "${TMPDIR:-/tmp}/triplemesh-demo-XXXXXX")
running=

clean_up() {
	for pid in $running; do
		kill "$pid" 2>/dev/null || true
		wait "$pid" || true
	done
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' HUP INT PIPE TERM
cd "$work"
cp "$sample" .

# announce prints a command as it would be typed.
announce() {
	printf '$ triplemesh'
	for word; do
		case $word in
		*[\ \"]*) printf " '%s'" "$word" ;;
		*) printf ' %s' "$word" ;;
		esac
	done
	echo
}

show() {
	announce "$@"
	"$binary" "$@" 2>&1
}

# start runs a command in the background, and returns once it has said $1.
start() {
	ready=$1
	shift
	announce "$@" '&'
	: >"$1.log"
	"$binary" "$@" >"$1.out" 2>"$1.log" &
	running="$! $running"
	tries=0
	until grep -q "$ready" "$1.log"; do
		if ! kill -0 $! 2>/dev/null || [ $((tries += 1)) -gt 1200 ]; then
			cat "$1.log" >&2
			exit 1
		fi
		sleep 0.1
	done
	cat "$1.log"
}

coast=https://example.org/coast

printf '\n# Start three nodes, and put a file at the first.\n'
start 'is ready' swarm --nodes 3 --data swarm --api 127.0.0.1:0
swarm=$!
show put --data swarm lighthouses.ttl

printf '\n# Read it at the second.\n'
show get --data swarm/node2 $coast/skerry _ _
show get --data swarm/node2 _ $coast/height _ --min 40 --count

printf '\n# Ask the third who keeps the tall lighthouses.\n'
show query --data swarm/node3 "PREFIX : <$coast/>
    SELECT ?lighthouse ?height ?keeper {
      [] schema:name ?lighthouse ; :height ?height ; :keeper/schema:name ?keeper
      FILTER(?height > 30)
    } ORDER BY DESC(?height)"

printf '\n# Subscribe at the third, and write at the second.\n'
start subscribed subscribe --data swarm/node3 _ a $coast/Lighthouse --limit 1
show put --data swarm/node2 $coast/newlight a $coast/Lighthouse
wait $!
running=$swarm
printf '\n# The subscriber printed:\n'
cat subscribe.out
