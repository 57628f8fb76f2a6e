# KEDA's client certificate, from a Secret called queuecast-client-tls beside the ScaledObjects.
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: queuecast
  namespace: shop
spec:
  secretTargetRef:
    - {parameter: caCert, name: queuecast-client-tls, key: ca.crt}
    - {parameter: tlsClientCert, name: queuecast-client-tls, key: tls.crt}
    - {parameter: tlsClientKey, name: queuecast-client-tls, key: tls.key}
