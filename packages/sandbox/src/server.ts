import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { SUBSCRIBE_LABELS } from '@skyweir/protocol'
import { WebSocketServer } from 'ws'
import type { Network } from './network.ts'
import { streamFrames } from './relay.ts'
import { type Answer, answer } from './routes.ts'

export interface SandboxServer extends AsyncDisposable {
  url: string
  port: number
  /** The settings that point Skyweir at it. */
  settings: Record<
    'RELAY_URL' | 'PLC_URL' | 'HANDLE_RESOLVER_URL' | 'ALLOW_PRIVATE_HOSTS' | 'START_CURSOR',
    string
  >
  /** Sees each HTTP request first, and may delay it or answer in the network's place. */
  intercept: (url: URL) => Answer | undefined | Promise<Answer | undefined>
}

/** Puts a network on loopback: relay, PLC directory, PDS, handle resolver and labeler, all on one port. */
export async function serve(network: Network, port = 0): Promise<SandboxServer> {
  const http = createServer(async (request, response) => {
    try {
      const url = new URL(request.url ?? '/', sandbox.url)
      const { status, body, headers } = (await sandbox.intercept(url)) ?? answer(network, url)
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
  await once(http.listen(port, '127.0.0.1'), 'listening')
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
