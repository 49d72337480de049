"""A private nginx on loopback: in front of a PHP-FPM, or as a proxy that ends TLS."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from harness.fpm import Server
from harness.php import wait_for
from harness.servers import free_port, is_listening
from harness.sites import Site


@contextmanager
def listening(folder: Path, directives: str, options: str = "") -> Iterator[int]:
    """Yields the port of a server with these directives."""
    port = free_port()
    temporary = "".join(
        f"{kind}_temp_path {folder}/nginx;" for kind in ["client_body", "fastcgi", "proxy", "uwsgi", "scgi"]
    )
    (folder / "nginx.conf").write_text(f"""
        daemon off; pid {folder}/nginx.pid; events {{}}
        http {{
            access_log off; {temporary}
            server {{ listen 127.0.0.1:{port} {options}; {directives} }}
        }}
    """)
    process = subprocess.Popen(["/usr/sbin/nginx", "-e", folder / "nginx.log", "-c", folder / "nginx.conf"])
    try:
        wait_for(lambda: is_listening(port), "nginx")
        yield port
    finally:
        process.terminate()
        process.wait()


@contextmanager
def nginx(server: Server, site: Site) -> Iterator[str]:
    """Yields the URL of the site's page."""
    location = f"""location / {{
        include /etc/nginx/fastcgi_params;
        fastcgi_param SCRIPT_FILENAME {site.script};
        fastcgi_param HTTP_HOST localhost;
        fastcgi_param SERVER_PORT 80;
        fastcgi_buffers 64 8k;
        fastcgi_pass unix:{server.address()};
    }}"""
    with listening(server.folder, location) as port:
        path = site.server.get("REQUEST_URI", f"/{site.script.name}")
        yield f"http://127.0.0.1:{port}{path}{'?' if site.query else ''}{site.query}"


@contextmanager
def tls_proxy(folder: Path, url: str) -> Iterator[str]:
    """Yields the HTTPS address of a URL on loopback. The proxy adds no header that would tell of itself."""
    inner, key, certificate = urlsplit(url), folder / "key.pem", folder / "certificate.pem"
    make = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
    subprocess.run([*make, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    directives = f"ssl_certificate {certificate}; ssl_certificate_key {key};"
    with listening(folder, f"{directives} location / {{ proxy_pass http://{inner.netloc}; }}", "ssl") as port:
        yield f"https://127.0.0.1:{port}{inner.path}"
