# An example for "mbmsgw serve --config FILE". It runs as it is, without
# privileges, and stays on loopback: put in your own addresses and interface.
# docs/configuration.md describes every key.

api:
  listen: 127.0.0.1:8380       # also serves /metrics, /healthz and /readyz
  # token_file: /etc/mbmsgw/token    # required beyond loopback
  # tls: {cert_file: /etc/mbmsgw/cert.pem, key_file: /etc/mbmsgw/key.pem}

log:
  level: info                  # debug also logs each change made through the API
  format: text

unicast:
  controlling:
    address: 127.0.0.1         # this host's address towards controlling functions
  client:
    address: 127.0.0.1         # and towards clients
  ports: 21000-31999

bearers:
  - tmgi: 00000100f110
    interface: lo              # multicast leaves by this link and no other
    ttl: 16
    # bitrate_kbps: 512        # its guaranteed bit rate: calls beyond it stay on unicast
    general_purpose: 239.10.0.1:20000
    subchannels:
      groups: 239.10.1.0/24    # one group for each conversation
      media_port: 20002
      floor_port: 20004

timers:
  t15: 30s                     # silence that ends a conversation
  t16: 500ms                   # between Map Group To Bearer messages
  t17: 200ms                   # between Unmap Group To Bearer messages
  c17: 3                       # repeats of Unmap Group To Bearer

# state_dir: /var/lib/mbmsgw   # keeps calls across a restart or a crash

# Signalling normally creates sessions through the API. A lab without any can
# list them here.
# sessions:
#   - id: fire
#     group: sip:fire@example.org
#     bearers: [00000100f110]
#     legs:
#       - id: alice
#         user: sip:alice@example.org
#         controlling: {media: 127.0.0.1:5000, floor: 127.0.0.1:5002}
#         client: {media: 127.0.0.1:6000, floor: 127.0.0.1:6002}
#         always_listening: true
