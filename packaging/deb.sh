#!/usr/bin/env bash
# Writes the Debian package of a built library, for the PHP of PHP_CONFIG. Usage: deb.sh LIBRARY FOLDER
#
# DEBFULLNAME and DEBEMAIL name the maintainer. The templates are in debian/, beside this file.
set -euo pipefail
umask 022

fail() {
    echo "deb.sh: $*" >&2
    exit 1
}

(($# == 2)) || fail "usage: deb.sh LIBRARY FOLDER"
command -v dpkg-shlibdeps >/dev/null || fail "a Debian package is built with dpkg-dev, which is not installed"
here=$(realpath "$(dirname "$0")")
php_config=${PHP_CONFIG:-php-config}
work=$(mktemp --directory)
trap 'rm -rf "$work"' EXIT
tree=$work/tree

DESTDIR=$tree PREFIX=/usr "$here/install.sh" install "$1" >/dev/null
php=$("$php_config" --version | cut -d. -f1,2)
ini=/etc/php/$php/mods-available/hearth.ini
[[ -f $tree$ini ]] || fail "$php_config does not belong to Debian's PHP. Use \`make install\` for that one"
library=$tree$("$php_config" --extension-dir)/hearth.so
strip --strip-unneeded --remove-section=.comment "$library"

version_of() {
    "$("$php_config" --php-binary)" -n -d "extension=$library" -r "echo phpversion('$1');"
}

# dpkg-shlibdeps insists on a source package. PHP's own symbols are nobody's library, hence no warnings.
mkdir "$work/debian" "$tree/DEBIAN"
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps --warnings=0 -O "$library")

SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git -C "$here" log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
declare -A fields=(
    [PHP]=$php
    [PHPAPI]=$("$php_config" --phpapi)
    [VERSION]=$(version_of hearth)-1
    [APCU_VERSION]=$(version_of apcu)
    [ARCHITECTURE]=$(dpkg --print-architecture)
    [LIBRARIES]=${libraries#shlibs:Depends=}
    [MAINTAINER]="${DEBFULLNAME:-The Hearth project} <${DEBEMAIL:-maintainers@hearth.invalid}>"
    [DATE]=$(date --utc --rfc-email --date="@$SOURCE_DATE_EPOCH")
)

fill() {
    local text name
    text=$(<"$here/debian/$1")
    for name in "${!fields[@]}"; do
        text=${text//"@$name@"/"${fields[$name]}"}
    done
    echo "$text"
}

docs=$tree/usr/share/doc/php$php-hearth
install -D --mode=644 --target-directory="$docs" "$here"/../docs/*.md
python3 "$here/notices.py" >"$docs/copyright"
mkdir -p "$tree/usr/share/man/man1"
help2man --no-info --name="check, read and change PHP's shared caches" --version-string="$(version_of hearth)" \
    "$tree/usr/bin/hearth" | gzip --best --no-name >"$tree/usr/share/man/man1/hearth.1.gz"
fill changelog | gzip --best --no-name >"$docs/changelog.Debian.gz"

fields[SIZE]=$(du --summarize --apparent-size --block-size=1K "$tree" | cut -f1)
fill control >"$tree/DEBIAN/control"
for script in postinst prerm postrm; do
    install --mode=755 <(fill "$script") "$tree/DEBIAN/$script"
done
echo "$ini" >"$tree/DEBIAN/conffiles"
(cd "$tree" && find usr -type f -print0 | sort --zero-terminated | xargs --null md5sum >DEBIAN/md5sums)

mkdir -p "$2"
dpkg-deb --root-owner-group --build "$tree" "$2"
