#!/bin/sh
# Starts Mosquitto with passwords taken from the environment. There are no defaults.
set -eu

: "${BONDTAPE_BROKER_PASSWORD:?set it to a password for the user publisher}"
: "${BONDTAPE_FEED_PASSWORD:?set it to a password for the user feed}"

data="/mosquitto/data"

# Through standard input, because a command line is visible to every user of the host.
add_user() {
    printf '%s\n%s\n' "$2" "$2" | mosquitto_passwd "$data/passwords" "$1" >/dev/null
}

umask 077
rm -f "$data/passwords"
touch "$data/passwords"
add_user publisher "$BONDTAPE_BROKER_PASSWORD"
add_user feed "$BONDTAPE_FEED_PASSWORD"
unset BONDTAPE_BROKER_PASSWORD BONDTAPE_FEED_PASSWORD

# Mosquitto wants both files to be its own user's and group's, and closed to others. The mounted
# ACL is the host's, so it is copied. Started as root, Mosquitto becomes this user before it reads.
rm -f "$data/acl"
cat "/mosquitto/config/acl" >"$data/acl"
if [ "$(id -u)" = 0 ] && id mosquitto >/dev/null 2>&1; then
    chown -R "mosquitto:$(id -g mosquitto)" "$data"
fi

exec mosquitto -c "/mosquitto/config/mosquitto.conf"
