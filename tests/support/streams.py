"""Many `text` instruments at once, and a config for them."""

import socket


def listeners(stack, count):
    return [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]


def write_streams_config(folder, instruments, rest=""):
    """Instrument and channel k are both named ck. Their spec suits white PM of 10 ps."""
    text = '[service]\nlisten = "127.0.0.1:0"\n[specs.s]\noadev = [[1, 4e-11], [1e4, 4e-15]]\n'
    for k, listener in enumerate(instruments):
        text += f"""
            [instruments.c{k}]
            driver = "text"
            resource = "TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
            columns = ["mjd", "value"]
            [channels.c{k}]
            instrument = "c{k}"
            kind = "phase"
            tau0 = 1
            windows = ["1h", "1d", "7d"]
            spec = "s"
        """
    (folder / "lab.toml").write_text(text + rest)
    return folder / "lab.toml"
