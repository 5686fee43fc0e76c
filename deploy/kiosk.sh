#!/bin/sh
# Shows the operator's screen on this computer's display from every boot. `kiosk.sh remove` undoes that.
set -eu

unit=heavyspot-kiosk.service

fail() {
    echo "$1" >&2
    exit 2
}

case "$*" in
    "" | remove) ;;
    *) fail "Usage: kiosk.sh [remove]" ;;
esac
[ "$(id -u)" = 0 ] || fail "Run this with sudo."

if [ "$*" = remove ]; then
    [ ! -e "/etc/systemd/system/$unit" ] || systemctl disable --now "$unit"
    rm -f "/etc/systemd/system/$unit"
    systemctl daemon-reload
    exit
fi

systemctl cat heavyspot-screen.service >/dev/null 2>&1 || fail "Install Heavyspot first, with deploy/install.sh."
if systemctl is-active --quiet display-manager.service; then
    fail "A desktop has the display. Run 'systemctl set-default multi-user.target', reboot, and try again."
fi

apt-get install --yes --no-install-recommends cage chromium curl fonts-dejavu-core kbd libpam-systemd xwayland
id heavyspot-kiosk >/dev/null 2>&1 ||
    useradd --system --create-home --home-dir /var/lib/heavyspot-kiosk --shell /usr/sbin/nologin heavyspot-kiosk
install -m 644 "$(dirname "$0")/$unit" /etc/systemd/system/
systemctl daemon-reload
systemctl enable --now heavyspot-screen.service "$unit"
