#!/usr/bin/env python3
"""Keeps a copy of a live view over server-sent events, and prints it whenever it changes.

Usage: subscriber.py PATH [field=JSON ...], such as
    subscriber.py board/columns/points byValue=true descending=true 'steps=[{"limit":10}]'

It needs only the standard library, and follows "Subscriptions" in docs/protocol.md.
"""
import http.client
import json
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request


def same(left, right):
    """Equality by structure. Python's own would take true for 1."""
    return json.dumps(left, sort_keys=True) == json.dumps(right, sort_keys=True)


def apply(items, change):
    kind = change["type"]
    if kind == "clear":
        items.clear()
    elif kind == "add":
        items.insert(change.get("index", len(items)), change["item"])
    else:
        old = change["old" if kind == "update" else "item"]
        at = change["index"] if "index" in change else next(i for i, item in enumerate(items) if same(item, old))
        items[at : at + 1] = [change["item"]] if kind == "update" else []


def watch(url, headers):
    """Yields the items after each snapshot and each commit, through any number of reconnects."""
    items, parts, history, position = [], [], None, None
    while True:
        resume = {"Last-Event-ID": position} if position else {}
        request = urllib.request.Request(url, headers={"Accept": "text/event-stream", **headers, **resume})
        try:
            with urllib.request.urlopen(request, timeout=90) as stream:
                for line in stream:
                    if not (line.startswith(b"data:") and line.endswith(b"\n")):
                        continue
                    message = json.loads(line[5:])
                    kind = message["type"]
                    if kind == "end" and message["reason"] != "unavailable":
                        sys.exit(f"ended: {message.get('error', {}).get('message', message['reason'])}")
                    if kind == "snapshot":
                        if message["first"]:
                            parts = []
                        parts += message["items"]
                        if not message["last"]:
                            continue
                        items, history = parts, message["history"]
                    for change in message.get("changes", []):
                        apply(items, change)
                    if kind in ("snapshot", "change", "progress"):
                        position = f"{history}:{message['revision']}"
                    if kind in ("snapshot", "change"):
                        yield items
        except urllib.error.HTTPError as refusal:
            if refusal.code < 500:
                sys.exit(f"refused: {refusal.read().decode()}")
        except (OSError, http.client.HTTPException):
            pass
        time.sleep(0.5)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    server = os.environ.get("MANYMAP_URL", "http://127.0.0.1:7420")
    token = os.environ.get("MANYMAP_TOKEN")
    query = urllib.parse.urlencode([("watch", "true"), *(field.partition("=")[::2] for field in sys.argv[2:])])
    url = f"{server}/v1/structures/{urllib.parse.quote(sys.argv[1])}?{query}"
    for items in watch(url, {"Authorization": f"Bearer {token}"} if token else {}):
        print(json.dumps(items), flush=True)
