# Runs containers from the files of an image ($1) as its user ($2), each in a network namespace on one bridge.
# The working folder has HOST.env, HOST.run and HOST.check for each. Run it in new mount, network and PID namespaces.
files=$1 user=$2
hosts=($(basename -s .run ./*.run))
mount -t tmpfs none /run
ip link add hub type bridge
ip link set hub up

for i in "${!hosts[@]}"; do
	mkdir -p "root$i/etc"
	tar -xf "$files" -C "root$i"
	ip netns add "net$i"
	ip link add "port$i" master hub up type veth peer eth0 netns "net$i"
	ip -n "net$i" link set lo up
	ip -n "net$i" link set eth0 up
done

# inside runs a command in a container.
inside() {
	local i=$1 variables
	shift
	mapfile -t variables <"${hosts[i]}.env"
	ip netns exec "net$i" env -i "${variables[@]}" "$(command -v chroot)" --userspec "$user" "root$i" "$@"
}

# start gives the containers addresses in a subnet, and returns once they are one swarm.
start() {
	local i j command
	for i in "${!hosts[@]}"; do
		ip -n "net$i" address flush eth0
		ip -n "net$i" address add "$1.$((i + 1))/24" dev eth0
		for j in "${!hosts[@]}"; do echo "$1.$((j + 1)) ${hosts[j]}"; done >"root$i/etc/hosts"
	done
	for i in "${!hosts[@]}"; do
		mapfile -t command <"${hosts[i]}.run"
		inside "$i" "${command[@]}" &
	done
	for i in "${!hosts[@]}"; do
		mapfile -t command <"${hosts[i]}.check"
		for _ in $(seq 120); do inside "$i" "${command[@]}" 2>/dev/null && break || sleep 1; done
		inside "$i" "${command[@]}"
	done
	inside 0 triplemesh status --wait --nodes "${#hosts[@]}" --timeout 2m
}

start 10.1.0
inside 1 triplemesh put urn:s urn:p urn:o
echo "${#hosts[@]} containers are healthy, with $(inside 2 triplemesh get --count) triple"

for i in "${!hosts[@]}"; do kill $(ip netns pids "net$i"); done
wait
start 10.2.0
echo "under new addresses, ${#hosts[@]} containers are healthy, with $(inside 0 triplemesh get --count) triple"
