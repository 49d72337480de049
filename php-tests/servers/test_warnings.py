"""hearth_warnings(): whatever Hearth says about a setting is remembered for as long as it is true."""

import json

from harness.fpm import fpm
from harness.php import HEARTH, php, write

ASK = "return hearth_warnings();"


def test_a_sound_configuration_has_none():
    with fpm(HEARTH) as server:
        assert server.run(ASK) == []


def test_a_command_remembers_what_it_does_not_log():
    (warning,) = json.loads(php([*HEARTH, "apc.smart=1"], "-r", "echo json_encode(hearth_warnings());"))
    assert warning.startswith("apc.smart has no effect")


def test_every_worker_knows_those_of_php_ini_and_of_its_own_pool(tmp_path):
    write(tmp_path / "broken.data", "not serialized")
    pools = {"www": [], "shop": ["php_admin_value[apc.shm_size]=64M"]}
    with fpm([*HEARTH, "hearth.colour=red", f"apc.preload_path={tmp_path}"], workers=2, pools=pools) as server:
        misspelt, skipped = server.run(ASK)
        assert misspelt == "there is no setting hearth.colour" and skipped.startswith("apc.preload_path: skipped")
        for _ in range(4):
            *common, own = server.run(ASK, "shop")
            assert common == [misspelt, skipped] and own.startswith("apc.shm_size=64M has no effect in a pool")


def test_those_of_a_directory_end_with_its_request(tmp_path):
    write(tmp_path / ".user.ini", "apc.shm_size=64M")
    script = write(tmp_path / "index.php", "<?php echo json_encode(hearth_warnings());")
    with fpm(HEARTH) as server:
        for _ in range(2):
            (warning,) = json.loads(server.get(script))
            assert warning.startswith("apc.shm_size=64M has no effect here")
            assert server.run(ASK) == []
