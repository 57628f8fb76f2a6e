version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
    - COMMENTS
  ignore_only: # KEDA chose these names.
    FIELD_LOWER_SNAKE_CASE: [proto/externalscaler]
    PACKAGE_VERSION_SUFFIX: [proto/externalscaler]
    RPC_REQUEST_RESPONSE_UNIQUE: [proto/externalscaler]
    RPC_REQUEST_STANDARD_NAME: [proto/externalscaler]
    RPC_RESPONSE_STANDARD_NAME: [proto/externalscaler]
    SERVICE_SUFFIX: [proto/externalscaler]
breaking:
  use:
    - FILE
