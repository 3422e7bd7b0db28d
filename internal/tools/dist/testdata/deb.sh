# Installs the package $1, uses it and purges it. Run it in an empty folder, in
# mount and network namespaces of its own, where the changes go to overlays.
mount -t tmpfs scratch .
cd "$PWD"
for dir in etc usr var; do
	mkdir $dir $dir.work
	mount -t overlay overlay -o "lowerdir=/$dir,upperdir=$PWD/$dir,workdir=$PWD/$dir.work" /$dir
done
mount -t tmpfs run /run # hides this machine's systemd
ip link set lo up
cd /

dpkg --path-include='/usr/share/doc/*' --install "$1"
dpkg --verify triplemesh
dpkg --status triplemesh
triplemesh version
sh /usr/share/doc/triplemesh/docs/demo/run.sh /usr/bin/triplemesh

unit=/usr/lib/systemd/system/triplemesh.service
systemd-analyze verify $unit
test "$(stat -c %a /etc/triplemesh.env)" = 600
as_service="setpriv --reuid $(sed -n 's/^User=//p' $unit) --regid triplemesh --clear-groups --no-new-privs --pdeathsig KILL"
tm() { $as_service triplemesh "$@" --data /var/lib/triplemesh; }
$as_service $(sed -n 's/^ExecStart=//p' $unit) &
tm status --wait --timeout 2m
echo '<urn:s> <urn:p> 1 .' | tm put -
echo "the service keeps $(TRIPLEMESH_API=127.0.0.1:4748 triplemesh get --count) triple"
kill $!
wait $!

dpkg --purge triplemesh
test ! -e /usr/bin/triplemesh
test ! -e /etc/triplemesh.env
test -s /var/lib/triplemesh/identity.key
echo the data outlives the package
