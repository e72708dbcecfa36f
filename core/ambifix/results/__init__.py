"""What the operations return. The annotations' texts become the OpenAPI descriptions.

A field that defaults to None is left out of the JSON when it is None.
"""
