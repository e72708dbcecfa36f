import sys

import openapi_client as api

request = api.ValidateRequest(
    ambiguities=[5.03, -2.96], covariance=[[0.031, 0.024], [0.024, 0.029]]
)
with api.ApiClient(api.Configuration(host=sys.argv[1])) as client:
    answer = api.SolvingApi(client).validate(request)
print(str(answer.accepted).lower(), *map(int, answer.ambiguities))
