#!/usr/bin/env bash
# Puts Hearth's files in place, or takes them away. Usage: install.sh install LIBRARY | install.sh uninstall
#
# It honours PHP_CONFIG, PREFIX, and DESTDIR or INSTALL_ROOT. It never enables the extension, and never overwrites or
# deletes an ini file that somebody has edited.
set -euo pipefail

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

php_config=${PHP_CONFIG:-php-config}
command -v "$php_config" >/dev/null ||
    fail "cannot run $php_config. Install PHP's development package (php-dev), or set PHP_CONFIG"

checkout=$(dirname "$0")/..
root=${DESTDIR:-${INSTALL_ROOT:-}}
php=$("$php_config" --php-binary)
version=$("$php_config" --version | cut -d. -f1,2)
scanned=$("$php_config" --ini-dir)

prefix=$("$php_config" --prefix)
# /usr is the package manager's.
[[ $prefix != /usr ]] || prefix=/usr/local
prefix=${PREFIX:-$prefix}
[[ $prefix == /* ]] || fail "PREFIX must be an absolute path, not \"$prefix\""

extension=$("$php_config" --extension-dir)/hearth.so
program=$prefix/bin/hearth
data=$prefix/share/hearth
completion=$prefix/share/bash-completion/completions/hearth
unit=$prefix/lib/systemd/system/hearth-follow.service
# Only Debian's layout has a place for an ini file that is not enabled.
available=
[[ $scanned != "/etc/php/$version/"*/conf.d ]] || available=/etc/php/$version/mods-available/hearth.ini

is_ini_edited() {
    [[ -e $root$available ]] && ! cmp --silent "$root$available" "$root$data/hearth.ini"
}

refuse_packaged() {
    if [[ -z $root ]] && owner=$(dpkg-query --search "$extension" 2>/dev/null); then
        fail "$extension belongs to the package ${owner%%:*}. Remove that with apt"
    fi
}

put() {
    install -D --mode="$1" "$2" "$root$3"
    echo "Installed $root$3"
}

install_files() {
    local library=$1 report script
    refuse_packaged
    [[ -f $library ]] || fail "there is no $library. Run \`make\` first, without sudo"
    report=$("$php" -n -d "extension=$(realpath "$library")" -r 'exit((int) !extension_loaded("hearth"));' 2>&1) ||
        fail "$php cannot load $library. Build it with the same PHP_CONFIG. $report"

    put 644 "$library" "$extension"
    # The command must run on the PHP that has the extension, whichever comes first in PATH.
    put 755 <(echo "#!$php" && tail --lines=+2 "$checkout/bin/hearth") "$program"
    script=$("$php" -n "$checkout/bin/hearth" completion)
    put 644 <(echo "$script") "$completion"
    script=$(<"$checkout/integrations/systemd/hearth-follow.service")
    put 644 <(echo "${script/\/usr\/bin\/hearth/"$program"}") "$unit"
    put 644 "$checkout/web/apc.php" "$data/apc.php"
    put 644 "$checkout/integrations/prometheus/alerts.yml" "$data/alerts.yml"
    if [[ -n $available ]] && is_ini_edited; then
        echo "Kept $root$available, which has been edited"
    elif [[ -n $available ]]; then
        put 644 "$checkout/ini/hearth.ini" "$available"
    fi
    put 644 "$checkout/ini/hearth.ini" "$data/hearth.ini"

    if [[ -n $available ]]; then
        echo "To enable Hearth, run \`phpdismod -v $version apcu; phpenmod -v $version hearth\` and restart PHP"
    else
        echo "To enable Hearth, disable APCu, add $data/hearth.ini to ${scanned:-php.ini} and restart PHP"
    fi
}

uninstall_files() {
    refuse_packaged
    if [[ -n $available ]]; then
        # A link that stayed would have PHP look for a library that is gone.
        rm --force --verbose "$root/etc/php/$version"/*/conf.d/[0-9][0-9]-hearth.ini \
            "$root/var/lib/php/modules/$version"/*/{enabled,disabled}_by_admin/hearth
        if is_ini_edited; then
            echo "Kept $root$available, which has been edited"
        else
            rm --force --verbose "$root$available"
        fi
    else
        echo "Remove extension=hearth from ${scanned:-php.ini}, if you added it"
    fi
    rm --force --verbose "$root$extension" "$root$program" "$root$completion" "$root$unit" \
        "$root$data"/{alerts.yml,apc.php,hearth.ini}
    [[ ! -d $root$data ]] || rmdir --ignore-fail-on-non-empty "$root$data"
}

case "${1:-} $#" in
"install 2") install_files "$2" ;;
"uninstall 1") uninstall_files ;;
*) fail "usage: install.sh install LIBRARY | install.sh uninstall" ;;
esac
