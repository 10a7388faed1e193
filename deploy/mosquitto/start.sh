#!/bin/sh
# The users are made anew at each start: tauwatch, and lab for all other clients.
set -eu
umask 077
printf 'tauwatch:%s\nlab:%s\n' "$MQTT_PASSWORD" "$MQTT_LAB_PASSWORD" >passwords
mosquitto_passwd -U passwords
exec mosquitto -c "$(dirname "$0")/mosquitto.conf"
