apiVersion: 1
providers:
  - name: mbmsgw
    folder: mbmsgw
    type: file
    options:
      path: /usr/share/mbmsgw/grafana/dashboards
