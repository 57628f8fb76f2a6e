apiVersion: apps/v1
kind: Deployment
metadata:
  name: queuecast
spec:
  template:
    spec:
      containers:
        - name: queuecast
          env:
            - {name: QUEUECAST_TLS_CERT_FILE, value: /etc/queuecast/tls/tls.crt}
            - {name: QUEUECAST_TLS_KEY_FILE, value: /etc/queuecast/tls/tls.key}
            - {name: QUEUECAST_TLS_CLIENT_CA_FILE, value: /etc/queuecast/tls/ca.crt}
          volumeMounts:
            - {name: tls, mountPath: /etc/queuecast/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: queuecast-tls, defaultMode: 288} # 0440
