apiVersion: 1
datasources:
  - name: Dendro
    uid: dendro
    type: postgres
    isDefault: true
    url: dendro:5433
    user: root
    jsonData:
      database: dendro
      sslmode: disable
      postgresVersion: 1500
    secureJsonData:
      password: $DENDRO_PASSWORD
