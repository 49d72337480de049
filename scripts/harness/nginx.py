"""A private nginx on loopback, in front of a PHP-FPM."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from harness.fpm import Server
from harness.php import wait_for
from harness.servers import free_port, is_listening
from harness.sites import Site


@contextmanager
def nginx(server: Server, site: Site) -> Iterator[str]:
    """Yields the URL of the site's page."""
    port, folder = free_port(), server.folder
    temporary = "".join(
        f"{kind}_temp_path {folder}/nginx;" for kind in ["client_body", "fastcgi", "proxy", "uwsgi", "scgi"]
    )
    (folder / "nginx.conf").write_text(f"""
        daemon off; pid {folder}/nginx.pid; events {{}}
        http {{
            access_log off; {temporary}
            server {{
                listen 127.0.0.1:{port};
                location / {{
                    include /etc/nginx/fastcgi_params;
                    fastcgi_param SCRIPT_FILENAME {site.script};
                    fastcgi_param HTTP_HOST localhost;
                    fastcgi_param SERVER_PORT 80;
                    fastcgi_buffers 64 8k;
                    fastcgi_pass unix:{server.address()};
                }}
            }}
        }}
    """)
    process = subprocess.Popen(["/usr/sbin/nginx", "-e", folder / "nginx.log", "-c", folder / "nginx.conf"])
    try:
        wait_for(lambda: is_listening(port), "nginx")
        path = site.server.get("REQUEST_URI", f"/{site.script.name}")
        yield f"http://127.0.0.1:{port}{path}{'?' if site.query else ''}{site.query}"
    finally:
        process.terminate()
        process.wait()
