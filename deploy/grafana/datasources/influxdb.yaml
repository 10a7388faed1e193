apiVersion: 1

datasources:
  - name: Clocks
    uid: tauwatch-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    user: grafana
    isDefault: true
    jsonData:
      dbName: clocks
      httpMode: POST
      timeInterval: 1s
    secureJsonData:
      password: $INFLUXDB_READ_PASSWORD
