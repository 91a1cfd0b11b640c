# What the queue server's clients may use. `qserver` is in the group `primary`.
user_groups:
  root: &everything
    allowed_plans: [null]
    forbidden_plans: [":^_"]
    allowed_devices: [null]
    forbidden_devices: [":^_:?.*"]
    allowed_functions: [null]
    forbidden_functions: [":^_"]
  primary:
    <<: *everything
    allowed_functions: []
