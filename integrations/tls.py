"""The TLS context of every connection that tauwatch makes, and the words for its failures."""

import os
import ssl
from pathlib import Path

from ..config.tls import ClientSettings, TlsSettings
from ..model.errors import TauwatchError, reason

# The advice for OpenSSL's X509_V_ERR codes.
_UNKNOWN_ISSUER = "give the certificate of its CA as ca_file in [tls]"
_WRONG_NAME = "its subjectAltName must hold the host as the URL spells it"
_CERTIFICATE_ADVICE = {
    **dict.fromkeys([2, 18, 19, 20, 21], _UNKNOWN_ISSUER),
    9: "check this host's clock",
    10: "renew it, or its CA's if that has expired",
    26: "it must be issued for a server, with extendedKeyUsage = serverAuth",
    **dict.fromkeys([62, 64], _WRONG_NAME),
    79: "the certificate of its CA needs basicConstraints = CA:TRUE, and keyUsage = keyCertSign",
}
_NO_TLS = "it does not speak TLS on this port"
_UNWELCOME = "it refused the client certificate"
_HANDSHAKE_FAILURES = {
    "WRONG_VERSION_NUMBER": _NO_TLS,
    "RECORD_LAYER_FAILURE": _NO_TLS,
    "TLSV13_ALERT_CERTIFICATE_REQUIRED": "it wants a client certificate: give cert_file in [tls]",
    "TLSV1_ALERT_UNKNOWN_CA": f"{_UNWELCOME}, whose CA it does not trust",
    "SSLV3_ALERT_CERTIFICATE_EXPIRED": f"{_UNWELCOME}, which has expired",
    "SSLV3_ALERT_BAD_CERTIFICATE": _UNWELCOME,
}


def tls_context(settings: ClientSettings, url: str) -> ssl.SSLContext:
    """Return the context for the server at `url`, which verifies its certificate and its name.

    A table's own `ca_file` is all that it trusts. That of `[tls]` adds to the public CAs, since it
    also applies to servers outside the lab.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not url.lower().startswith(("https:", "mqtts:")):
        return context  # it will not be used, and certificates are slow to load
    # Python 3.13 adds VERIFY_X509_STRICT to its default context, and so refuses a CA without
    # keyUsage, which is what `openssl req -x509` makes. These flags are the same in every version.
    context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
    own = settings if isinstance(settings, TlsSettings) else TlsSettings()
    if not own.ca_file:
        context.load_default_certs()
        if not {"SSL_CERT_FILE", "SSL_CERT_DIR"} & os.environ.keys():
            context.load_verify_locations(_public_ca_file())  # some Pythons know of no system CAs
    if ca_file := own.ca_file or settings.shared_tls.ca_file:
        _load_ca_file(context, ca_file)
    _load_client_certificate(context, own if own.cert_file else settings.shared_tls)
    return context


def ca_bundle(ca_file: Path) -> bytes:
    """Return the lab's CAs and the public ones in PEM, for a library that takes no context."""
    _load_ca_file(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ca_file)  # to name a wrong one at once
    return ca_file.read_bytes() + b"\n" + _public_ca_file().read_bytes()


def connection_failure(error: BaseException) -> str:
    """Return why a connection failed, in one line. A failure of TLS comes with what to do."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if isinstance(cause, ssl.SSLCertVerificationError):
        finding = f"its certificate was refused ({cause.verify_message.rstrip('.')})"
        advice = _CERTIFICATE_ADVICE.get(cause.verify_code)
        return f"{finding}: {advice}" if advice else finding
    return _HANDSHAKE_FAILURES.get(getattr(cause, "reason", "")) or reason(error)


def _public_ca_file() -> Path:
    """Return the file of the CAs that browsers trust."""
    import certifi  # a lab without TLS does not wait for it

    return Path(certifi.where())


def _load_ca_file(context: ssl.SSLContext, path: Path) -> None:
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise TauwatchError(f"cannot use ca_file: {path} holds no certificate in PEM") from None
    except OSError as error:
        raise TauwatchError(f"cannot use ca_file: {reason(error)}: {path}") from None


def _load_client_certificate(context: ssl.SSLContext, settings: TlsSettings) -> None:
    if not settings.cert_file:
        return
    # Given no password at all, OpenSSL would ask for one at the terminal.
    password = settings.key_password.reveal() if settings.key_password else ""
    try:
        context.load_cert_chain(settings.cert_file, settings.key_file, password)
    except OSError as error:
        if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
            cause = "the key is not that of the certificate"
        elif isinstance(error, ssl.SSLError):
            cause = "the files must hold a certificate and its key in PEM, and the password fit"
        else:
            cause = reason(error)
        raise TauwatchError(f"cannot use cert_file, key_file or key_password: {cause}") from None
