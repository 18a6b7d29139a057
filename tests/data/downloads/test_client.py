"""What any server may do, and the keys, proxies and certificates between it and us."""

import base64
import gzip
import shutil
import ssl
import subprocess
import tarfile
import time
from email.utils import formatdate
from pathlib import Path

import pytest
from click.testing import CliRunner

import torch_qfavar as qf
from torch_qfavar.cli import main
from torch_qfavar.data import limits
from torch_qfavar.data.downloads import fetch
from torch_qfavar.data.examples import euro_area

HEAD, REST = "date,IP.DE,IP.FR\n2020-01,1,2\n2020-02,3,4\n", "2020-03,5,6\n"
KEY = "s3cret/KEY+0123456789"


def in_turn(*replies):
    remaining = iter(replies)
    return lambda _: next(remaining)


def test_csv_is_asked_for_unless_the_source_sets_its_own_headers(web, monkeypatch):
    web.answer = lambda _: HEAD
    monkeypatch.setenv("TOKEN", KEY)
    Path("job.toml").write_text(
        f'[[source]]\nurl = "{web.url}/b"\nheaders = {{ accept = "a/b", X-Key = "${{TOKEN}}" }}'
    )
    qf.read_series(f"{web.url}/a")
    assert CliRunner().invoke(main, ["data", "job.toml"]).exit_code == 0
    usual, own = (it.headers for it in web.requests)
    assert usual["Accept"].startswith("text/csv")
    assert (own.get_all("Accept"), own["X-Key"]) == (["a/b"], KEY)


def test_retry_after_is_obeyed_within_reason(web):
    later = formatdate(time.time() + 60, usegmt=True)
    web.answer = in_turn((429, "", {"Retry-After": 7}), (503, "", {"Retry-After": later}), HEAD)
    qf.read_series(web.url)
    assert web.pauses == [7, pytest.approx(55, abs=5)]
    web.answer = in_turn((429, "<html><p>Too many\nrequests</p>", {"Retry-After": 3600}))
    with pytest.raises(qf.InputError, match="429.*: Too many requests. It asks for a wait of 60 m"):
        qf.read_series(web.url)


@pytest.mark.parametrize("headers", [{}, {"Content-Range": f"bytes 0-{len(HEAD) - 1}/999"}])
def test_a_part_is_not_the_whole(web, headers):
    web.answer = lambda _: (206, HEAD, headers)
    with pytest.raises(qf.InputError, match="206.*only a part"):
        qf.download(web.url)
    assert not list(Path().glob("downloads/*/*"))


def test_linked_pages_are_joined_if_they_are_alike(web):
    first = 200, HEAD, {"Link": '</more>; rel="next"'}
    web.answer = in_turn(first, f"date,IP.DE,IP.FR\n{REST}", first, f"date,IP.FR,IP.DE\n{REST}")
    assert qf.read_series(web.url)["IP.FR"].tolist() == [2, 4, 6]
    with pytest.raises(qf.InputError, match="cannot be joined"):
        qf.read_series(web.url)


def test_a_compressed_reply_is_unpacked_within_the_limit(web, monkeypatch):
    web.answer = lambda _: (
        200,
        gzip.compress(f"{HEAD}{' ' * 9999}".encode()),
        {"Content-Encoding": "gzip"},
    )
    assert qf.read_series(web.url).shape == (2, 2)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(qf.InputError, match="larger than the limit"):
        qf.read_series(web.url)


@pytest.mark.parametrize("password", ["p%40ss", "${PASSWORD}"])
def test_a_login_in_the_link_is_sent_to_its_own_server_only(web, serve, monkeypatch, password):
    monkeypatch.setenv("PASSWORD", "p@ss")
    other = serve(lambda _: HEAD)
    web.answer = lambda _: (302, "", {"Location": other.url})
    qf.download(web.url.replace("//", f"//me:{password}@"), headers={"X-Key": KEY})
    sent = web.requests[0].headers["Authorization"]
    assert base64.b64decode(sent.removeprefix("Basic ")) == b"me:p@ss"
    assert not {"Authorization", "X-Key"} & {*other.requests[0].headers}


LINKS = ["/d?api_key={}&id=1", "/d?id=1&key=${{KEY}}", "/${{KEY}}/d", "/d/${{KEY}}"]


@pytest.mark.parametrize("link", LINKS)
def test_a_new_key_finds_the_old_copies_and_no_key_is_kept_or_shown(link, web, monkeypatch):
    def download(key, **options):
        monkeypatch.setenv("KEY", key)
        return qf.download(web.url + link.format(key), **options)

    web.answer = lambda request: f"# {request.url}\n{HEAD}"
    first = download("OLD-0123456789abcdef")
    web.answer = lambda request: (403, f"{request.url} is not allowed", {})
    with pytest.warns(qf.DataWarning, match="OLD DATA.*is not allowed") as caught:
        assert download("NEW-0123456789abcdef") == first
    assert "NEW-0123456789abcdef" in web.requests[-1].url
    assert "0123456789" not in f"{caught[0].message} {first} {first.read_text()}"
    assert download("", offline=True) == first


def test_links_that_differ_in_a_bare_key_are_different_sources(web):
    web.answer = lambda _: HEAD
    assert qf.download(f"{web.url}/d?key=GDP") != qf.download(f"{web.url}/d?key=CPI")


def test_a_password_that_breaks_the_link_is_not_shown():
    with pytest.raises(qf.InputError, match="not a web address") as caught:
        qf.download("http://me:s3cret/x@127.0.0.1/d")
    assert "s3cret" not in str(caught.value)


OLD_KEY = "OLD-KEY-0123456789"


@pytest.mark.parametrize("read_only", [False, True])
@pytest.mark.parametrize(
    "link",
    [
        "plain.csv?format=csv",
        f"observations?series_id=IP&api_key={OLD_KEY}&x=1",
        "observations?series_id=IP&api_key=${KEY}&x=1",
        "export/${KEY}",
    ],
)
def test_release_2s_downloads_are_found_and_outlive_their_key(link, read_only, monkeypatch):
    def copies(link):
        url = f"http://127.0.0.1:9/{link}"  # never fetched
        return [qf.download(url, vintage=day) for day in ("2003-05-31", "2003-06-30")]

    def refuse(*_):
        raise PermissionError

    with tarfile.open(Path(__file__).parents[2] / "release/folder_2.tar.xz") as tar:
        tar.extractall(filter="data")
    contents = [next(Path().glob(f"downloads/*/2003-0{n}-20/*")).read_bytes() for n in (5, 6)]
    monkeypatch.setenv("KEY", OLD_KEY)
    if read_only:
        monkeypatch.setattr(Path, "rename", refuse)
    assert [it.read_bytes() for it in copies(link)] == contents
    if not read_only:
        monkeypatch.setenv("KEY", "another")
        found = copies(link.replace(OLD_KEY, "another"))
        assert [it.read_bytes() for it in found] == contents
        assert OLD_KEY not in str(found)
        assert len(list(Path("downloads").iterdir())) == 3


def test_the_proxy_is_used(web, serve, monkeypatch):
    proxy = serve(lambda _: HEAD)
    monkeypatch.setenv("http_proxy", proxy.url.replace("//", "//me:s3cret@"))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    qf.read_series(f"{web.url}/d")
    assert ([it.url for it in proxy.requests], web.requests) == ([f"{web.url}/d"], [])
    assert proxy.requests[0].headers["Proxy-Authorization"].startswith("Basic ")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_both_downloaders_trust_the_same_certificates(serve, monkeypatch, tmp_path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(f"openssl {request} {files}".split(), check=True, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain("cert.pem", "key.pem")
    server = serve(lambda _: HEAD, tls)
    monkeypatch.setattr(euro_area, "URL", server.url)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path)
    monkeypatch.delenv("QFAVAR_DATA", raising=False)
    for download in (qf.datasets.euro_area, fetch.Client(server.url).get):
        with pytest.raises(qf.InputError, match="certificate is not trusted.*SSL_CERT_FILE"):
            download()
    for variable in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"):
        with monkeypatch.context() as patch:
            patch.setenv(variable, str(tmp_path / "cert.pem"))
            assert qf.read_series(server.url).shape == (2, 2)
            with pytest.raises(qf.InputError, match="SHA-256 differs"):  # so it came
                qf.datasets.euro_area()
