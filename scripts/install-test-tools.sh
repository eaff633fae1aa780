#!/usr/bin/env bash
# Installs the programs that the tests drive, if any is missing. It uses apt, and sudo unless run as root.
set -euo pipefail
PATH=$PATH:/usr/sbin

missing=()
compgen -G '/usr/lib/postgresql/*/bin/initdb' >/dev/null || command -v initdb >/dev/null || missing+=(postgresql)
for program in caddy chromium curl faketime nginx openssl python3; do
  command -v "$program" >/dev/null || missing+=("$program")
done
((${#missing[@]})) || exit 0

if ! command -v apt-get >/dev/null; then
  echo "The tests need ${missing[*]}. Install them, and run this again." >&2
  exit 1
fi
echo "Installing what the tests need: ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")

# Debian starts a service as it installs it, unless this policy says no. The tests start their own.
policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy ]]; then
  trap '"${as_root[@]}" rm -f "$policy"' EXIT
  printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin "$policy"
fi
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -y -qq "${missing[@]}"

# Nor should those that we installed start at the next boot.
if [[ -d /run/systemd/system ]]; then
  for package in "${missing[@]}"; do
    case $package in caddy | nginx | postgresql) "${as_root[@]}" systemctl disable --now "$package" ;; esac
  done
fi
