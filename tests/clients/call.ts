import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

const client = createClient<paths>({ baseUrl: "URL" });
const { data, error } = await client.POST("/validate", {
  body: { ambiguities: [5.03, -2.96], covariance: [[0.031, 0.024], [0.024, 0.029]] },
});
console.log(data ? [data.accepted, ...data.ambiguities].join(" ") : error.detail);

type Request = paths["/rtk"]["post"]["requestBody"]["content"]["application/json"];
const epoch: Request = OBSERVATIONS;
const { data: solution } = await client.POST("/rtk", { body: epoch });
if (solution?.status === "fixed" && solution.position !== null) {
  const east: number = solution.position[1];
  console.log(east.toFixed(2));
}
