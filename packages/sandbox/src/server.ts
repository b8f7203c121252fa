import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { SUBSCRIBE_LABELS } from '@skyweir/protocol'
import { WebSocketServer } from 'ws'
import { fixedWindow } from './fixed-window.ts'
import type { Network } from './network.ts'
import { streamFrames } from './relay.ts'
import { type Answer, answer } from './routes.ts'

export interface ServeOptions {
  port?: number
  /** How long each HTTP answer takes. */
  delayMs?: number
  /** A rate limit as a PDS keeps it, with `getRepo` counted apart. */
  limit?: { requests: number; seconds: number }
}

export interface SandboxServer extends AsyncDisposable {
  url: string
  port: number
  /** The settings that point Skyweir at it. */
  settings: Record<
    'RELAY_URL' | 'PLC_URL' | 'HANDLE_RESOLVER_URL' | 'ALLOW_PRIVATE_HOSTS' | 'START_CURSOR',
    string
  >
  /** How many HTTP requests the server has had, and how many of them its rate limit refused. */
  requests: number
  rejected: number
  /** Sees each HTTP request first, and may delay it or answer in the network's place. */
  intercept: (url: URL) => Answer | undefined | Promise<Answer | undefined>
}

/** Puts a network on loopback: relay, PLC directory, PDS, handle resolver and labeler, all on one port. */
export async function serve(network: Network, options: ServeOptions = {}): Promise<SandboxServer> {
  const { port = 0, delayMs = 0, limit } = options
  const [budget, repoBudget] = [1, 2].map(
    (times) => limit && fixedWindow(times * limit.requests, limit.seconds),
  )

  async function decide(url: URL, takesGzip: boolean): Promise<Answer> {
    sandbox.requests++
    const counted = (url.pathname.endsWith('.getRepo') ? repoBudget : budget)?.take()
    if (delayMs > 0) await sleep(delayMs)
    if (counted?.status === 429) {
      sandbox.rejected++
      return { ...counted, body: { error: 'RateLimitExceeded' } }
    }
    const given = (await sandbox.intercept(url)) ?? compressed(answer(network, url), takesGzip)
    return { ...given, headers: { ...counted?.headers, ...given.headers } }
  }

  const http = createServer(async (request, response) => {
    try {
      const takesGzip = request.headers['accept-encoding']?.includes('gzip') ?? false
      const { status, body, headers } = await decide(new URL(request.url ?? '/', sandbox.url), takesGzip)
      const isCar = Buffer.isBuffer(body)
      response.writeHead(status, {
        'content-type': isCar ? 'application/vnd.ipld.car' : 'application/json',
        ...headers,
      })
      response.end(isCar ? body : JSON.stringify(body))
    } catch (error) {
      response.writeHead(500).end(String(error))
    }
  })
  await once(http.listen({ port, host: '127.0.0.1', backlog: 2048 }), 'listening')
  const relay = new WebSocketServer({ server: http })
  relay.on('connection', (socket, request) => {
    const { pathname, searchParams } = new URL(request.url ?? '/', sandbox.url)
    const log =
      pathname === '/xrpc/com.atproto.sync.subscribeRepos'
        ? network.log
        : pathname === SUBSCRIBE_LABELS && labelerAt(network, sandbox.url)?.log
    if (log) void streamFrames(socket, request.socket, log, searchParams.get('cursor'))
    else socket.close()
  })

  const bound = (http.address() as AddressInfo).port
  const url = `http://127.0.0.1:${bound}`
  const sandbox: SandboxServer = {
    url,
    port: bound,
    settings: {
      RELAY_URL: `ws://127.0.0.1:${bound}`,
      PLC_URL: url,
      HANDLE_RESOLVER_URL: url,
      ALLOW_PRIVATE_HOSTS: 'true',
      START_CURSOR: '0',
    },
    requests: 0,
    rejected: 0,
    intercept: () => undefined,
    async [Symbol.asyncDispose]() {
      for (const socket of relay.clients) socket.terminate()
      const closed = once(http.close(), 'close')
      http.closeAllConnections()
      await closed
    },
  }
  return sandbox
}

function labelerAt(network: Network, origin: string) {
  const labelers = [...network.accounts.values()].flatMap(({ labeler }) => labeler ?? [])
  return labelers.find((labeler) => labeler.origin === origin) ?? labelers.find((labeler) => !labeler.origin)
}

/** A PDS compresses a CAR of any size if it is asked to. */
function compressed(given: Answer, takesGzip: boolean): Answer {
  const { status, body, headers } = given
  if (!takesGzip || !Buffer.isBuffer(body) || headers) return given
  return { status, body: gzipSync(body, { level: 1 }), headers: { 'content-encoding': 'gzip' } }
}
