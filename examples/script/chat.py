"""Joins the group chat at a daemon, says one line, and leaves: python3 chat.py SOCKET"""
import json, socket, sys

daemon = socket.socket(socket.AF_UNIX)
daemon.connect(sys.argv[1])
for op in (
    {"op": "hello", "name": "script"},
    {"op": "join", "group": "chat"},
    {"op": "cast", "groups": ["chat"], "data": "hello from Python"},
    {"op": "leave"},
):
    daemon.sendall(json.dumps(op).encode() + b"\n")
for line in daemon.makefile("rb"):
    event = json.loads(line)
    if event["event"] == "view":
        print("members:", ", ".join(event["members"]))
    elif event["event"] == "message":
        print(event["from"] + ":", event["data"])
