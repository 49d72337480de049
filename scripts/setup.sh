#!/usr/bin/env bash
# Installs the Debian packages that are missing for the named jobs. Usage: setup.sh JOB...
set -euo pipefail

packages=()
for job in "$@"; do
    case $job in
    build)
        packages+=(build-essential libclang-dev python3)
        # A PHP from elsewhere will do.
        command -v "${PHP_CONFIG:-php-config}" >/dev/null || packages+=(php-dev)
        command -v php >/dev/null || packages+=(php-cli)
        ;;
    test)
        packages+=(php-{fpm,cgi,apcu,igbinary,mbstring,xml,intl,sqlite3,mysql,xdebug,twig,symfony-cache,codesniffer})
        packages+=(php-cache-integration-tests phpunit composer mediawiki wordpress wordpress-theme-twentytwentythree)
        packages+=(nginx-light mariadb-server python3-venv shellcheck libfaketime chromium redis-server php-redis)
        packages+=(libapache2-mod-php strace openssl systemd dpkg-dev binutils help2man)
        for tool in clippy fmt; do
            cargo "$tool" --version >/dev/null 2>&1 || rustup component add "${tool/fmt/rustfmt}"
        done
        ;;
    root) packages+=(debootstrap debian-archive-keyring) ;;
    # What `make test-version` and `make conformance` need, a small part of `test`.
    version) packages+=(php-{fpm,cgi,apcu,igbinary,mbstring,xml,intl,sqlite3,mysql} mediawiki composer python3-pytest) ;;
    # In a sid root, from Debian's experimental suite.
    experimental) packages+=(php8.5-{cli,dev,fpm,cgi,mbstring,xml,intl,sqlite3,mysql} php8.6-{cli,dev}) ;;
    bench) packages+=(wrk) ;;
    conformance) packages+=(dpkg-dev) ;;
    zts) packages+=(dpkg-dev autoconf pkg-config apache2-{bin,dev} lib{xml2,sqlite3,icu,pcre2,ffi,ssl}-dev zlib1g-dev) ;;
    soak) packages+=(valgrind) ;;
    package) packages+=(dpkg-dev binutils help2man) ;;
    install) packages+=(git autoconf debootstrap debian-archive-keyring) ;;
    *)
        echo "setup.sh: no such job: $job" >&2
        exit 2
        ;;
    esac
done

if ! command -v dpkg-query >/dev/null; then
    echo "setup.sh: this is not Debian, so see that you have the equivalents of: ${packages[*]}" >&2
    exit 0
fi

missing=()
installed=$(dpkg-query --show --showformat '${db:Status-Status} ${Package}\n')
for package in "${packages[@]}"; do
    grep --quiet --line-regexp --fixed-strings "installed $package" <<<"$installed" || missing+=("$package")
done
((${#missing[@]})) || exit 0

echo "Installing ${missing[*]}"
as_root=(env DEBIAN_FRONTEND=noninteractive)
((EUID == 0)) || as_root=(sudo "${as_root[@]}")
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" apt-get install -qq --yes --no-install-recommends "${missing[@]}"
