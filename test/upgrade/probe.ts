// Loaded with --import into either version. It notes each route and each metric as the process sets it up, since a
// metric with labels shows nothing at /metrics until it has been used. They go to PROBE_FILE as the process ends.
import { subscribe } from 'node:diagnostics_channel'
import { writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { isMainThread } from 'node:worker_threads'

if (isMainThread) {
  const routes = []
  subscribe('fastify.initialization', ({ fastify }) =>
    fastify.addHook('onRoute', ({ method, url }) => {
      for (const verb of [method].flat()) routes.push(`${verb} ${url.replace(/:\w+/g, ':')}`)
    }),
  )

  const metrics = []
  const { prototype } = createRequire(process.argv[1])('prom-client').Registry
  const { registerMetric } = prototype
  prototype.registerMetric = function (metric) {
    metrics.push(metric)
    return registerMetric.call(this, metric)
  }

  process.on('exit', () => {
    const described = metrics.flatMap(({ name, type, labelNames }) => [
      `${name} is a ${type}`,
      ...labelNames.map((label) => `${name} has the label ${label}`),
    ])
    writeFileSync(process.env.PROBE_FILE, JSON.stringify({ routes, metrics: described }))
  })
}
