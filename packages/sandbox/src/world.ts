import type { Network } from './network.ts'
import { type SandboxServer, type ServeOptions, serve } from './server.ts'

/** What Bluesky's PDS allows one IP address. */
const PDS_LIMIT = { requests: 3000, seconds: 300 }

export interface WorldOptions extends Pick<ServeOptions, 'delayMs' | 'limit'> {
  /** How many PDS hosts there are. */
  hosts: number
  /** The `ports` of an earlier world, to be used again where they are free. */
  ports?: number[]
}

export type World = Awaited<ReturnType<typeof serveWorld>>

/**
 * Serves a network from separate servers: a relay, and a directory, a handle resolver and PDS hosts that
 * answer after `delayMs`.
 */
export async function serveWorld(network: Network, options: WorldOptions) {
  const { delayMs, limit = PDS_LIMIT, ports = [] } = options
  await using stack = new AsyncDisposableStack()
  const servers: SandboxServer[] = []
  async function open(more: ServeOptions): Promise<SandboxServer> {
    const port = ports[servers.length]
    const server = stack.use(await serve(network, { ...more, port }).catch(() => serve(network, more)))
    servers.push(server)
    return server
  }
  const relay = await open({})
  const directory = await open({ delayMs })
  const resolver = await open({ delayMs })
  const hosts: SandboxServer[] = []
  while (hosts.length < options.hosts) hosts.push(await open({ delayMs, limit }))

  const owned = stack.move()
  return {
    relay,
    directory,
    resolver,
    hosts,
    ports: servers.map(({ port }) => port),
    settings: { ...relay.settings, PLC_URL: directory.url, HANDLE_RESOLVER_URL: resolver.url },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  }
}
