import type { IncomingMessage } from 'node:http'
import { SUBSCRIBE_LABELS, XrpcError } from '@skyweir/protocol'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Counter, Gauge } from 'prom-client'
import type { ApiContext } from '../context.ts'
import { subscribeChanges } from './changes.ts'
import { subscribeLabels } from './labels.ts'
import { Outlet } from './outlet.ts'
import type { Feeder, Route, Subscription } from './subscription.ts'

export function subscribeRoutes(server: FastifyInstance, api: ApiContext): void {
  const { settings, metrics } = api.ingest.context
  const named = (name: string, help: string) => ({ name: `skyweir_${name}`, help, registers: [metrics] })
  const gauge = new Gauge(named('subscribers', 'Open /subscribe and subscribeLabels sockets.'))
  const sent = new Counter(named('subscriber_events_total', 'Events sent to subscribers.'))
  const dropped = new Counter({
    ...named('subscriber_disconnects_total', 'Subscribers that were disconnected, by reason.'),
    labelNames: ['reason'],
  })
  const options = { timeoutMs: settings.SUBSCRIBER_TIMEOUT_MS, onSent: (count: number) => sent.inc(count) }
  const admitted = new WeakMap<FastifyRequest, Feeder>()
  const addedHeaders = new WeakMap<IncomingMessage, string[]>()
  server.websocketServer.on('headers', (lines, request) => lines.push(...(addedHeaders.get(request) ?? [])))
  let open = 0

  const serve = (url: string, subscription: Subscription) =>
    server.route<Route>({
      method: 'GET',
      url,
      // Before the upgrade, so that a refusal is an HTTP error with a body.
      async preHandler(request, reply) {
        await api.rateLimit.take(request, reply)
        const responseHeaders: string[] = []
        const feeder = await subscription(request, responseHeaders)
        if (open >= settings.MAX_SUBSCRIBERS)
          throw new XrpcError(
            'NotEnoughResources',
            `The limit is ${settings.MAX_SUBSCRIBERS} subscribers`,
            503,
          )
        admitted.set(request, feeder)
        addedHeaders.set(request.raw, responseHeaders)
      },
      handler: (_request, reply) =>
        reply
          .code(426)
          .header('upgrade', 'websocket')
          .send({ error: 'InvalidRequest', message: 'This is a WebSocket' }),
      async wsHandler(socket, request) {
        const feeder = admitted.get(request)
        if (!feeder) return socket.terminate()
        gauge.set(++open)
        // A subscriber counts until its connection closes. A slow client stays connected for a while after
        // `fail`.
        socket.once('close', () => gauge.set(--open))
        const failure = await new Outlet(socket, request.raw.socket, options).run(feeder)
        if (failure) dropped.inc({ reason: failure.error })
      },
    })
  serve('/subscribe', subscribeChanges(api))
  serve(SUBSCRIBE_LABELS, subscribeLabels(api))
}
