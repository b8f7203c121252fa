// `@skyweir/runtime/server`: the HTTP server of every role, with `/health`, `/ready`, `/status` and
// `/metrics`.

import { type FastifyInstance, fastify } from 'fastify'
import type { Registry } from 'prom-client'
import { describeError, OperatorError } from './operator-error.ts'
import { promptly } from './promptly.ts'
import { errorCode } from './remedies.ts'

const DEFAULT_PORT = 3000

export interface Probes {
  metrics: Registry
  /** A check for each service that this process needs, by name. `/ready` fails if any of them throws. */
  needs: Record<string, () => Promise<unknown>>
  status: () => Promise<unknown>
}

export function createServer({ metrics, needs, status }: Probes, trustedProxies?: string[]): FastifyInstance {
  const server = fastify({
    forceCloseConnections: 'idle',
    requestTimeout: 30_000,
    trustProxy: trustedProxies,
  })

  server.get('/health', () => ({ status: 'ok' }))

  server.get('/ready', async (_request, reply) => {
    const results = await Promise.all(
      Object.entries(needs).map(async ([name, check]) => {
        return [name, await promptly(check()).then(() => 'ok', describeError)] as const
      }),
    )
    const ready = results.every(([, result]) => result === 'ok')
    return reply.code(ready ? 200 : 503).send({ ready, ...Object.fromEntries(results) })
  })

  server.get('/status', (_request, reply) =>
    promptly(status()).catch((error) =>
      reply.code(503).send({ error: 'Unavailable', message: describeError(error) }),
    ),
  )

  server.get('/metrics', async (_request, reply) =>
    reply.type(metrics.contentType).send(await metrics.metrics()),
  )

  return server
}

/**
 * Listens, and returns the URL. With `anyPort` and no port set, a free port is used if the default is taken.
 */
export async function listen(
  server: FastifyInstance,
  { host, port, anyPort }: { host: string; port: number | undefined; anyPort: boolean },
): Promise<string> {
  try {
    return await server.listen({ host, port: port ?? DEFAULT_PORT })
  } catch (error) {
    if (errorCode(error) === 'EADDRINUSE' && port === undefined && anyPort)
      return server.listen({ host, port: 0 })
    throw new OperatorError(
      `Cannot listen on HOST=${host} PORT=${port ?? DEFAULT_PORT}: ${describeError(error)}. Set another.`,
    )
  }
}
