import { FellBehind } from '@skyweir/feed'
import type { Query } from '@skyweir/lexicons'
import { readLogEnd } from '@skyweir/store'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { Counter, Gauge } from 'prom-client'
import { XrpcError } from '../errors.ts'
import type { Parts } from '../parts.ts'
import { parseRequest, type Request } from './options.ts'
import { Subscriber } from './subscriber.ts'

export function subscribeRoute(server: FastifyInstance, { ingest, reads, feed, rateLimit }: Parts): void {
  const { settings, metrics } = ingest.context
  const named = (name: string, help: string) => ({ name: `skyweir_${name}`, help, registers: [metrics] })
  const gauge = new Gauge(named('subscribers', 'Open /subscribe sockets.'))
  const sent = new Counter(named('subscriber_events_total', 'Events sent to subscribers.'))
  const dropped = new Counter({
    ...named('subscriber_disconnects_total', 'Subscribers that were disconnected, by reason.'),
    labelNames: ['reason'],
  })
  const admitted = new WeakMap<FastifyRequest, Request & { after: number }>()
  let open = 0

  /** One beyond the log's end means live, as it does at Jetstream. The head is read first, so that nothing falls between. */
  async function locate(cursor: number | undefined) {
    const head = await feed.head()
    if (cursor === undefined || cursor > (await readLogEnd(reads))) return { cursor: undefined, after: head }
    try {
      return { cursor, after: await feed.seek(cursor) }
    } catch (error) {
      throw error instanceof FellBehind
        ? new XrpcError(
            'CursorTooOld',
            `The cursor is too old: ${error.message}. Use 0 for the oldest that it has.`,
          )
        : error
    }
  }

  server.route<{ Querystring: Query }>({
    method: 'GET',
    url: '/subscribe',
    // Before the upgrade, so that a refusal is an HTTP error with a body.
    async preHandler(request, reply) {
      await rateLimit.take(request, reply)
      const asked = parseRequest(request.query, request.headers['socket-encoding'])
      const start = await locate(asked.cursor)
      if (open >= settings.MAX_SUBSCRIBERS)
        throw new XrpcError('NotEnoughResources', `The limit is ${settings.MAX_SUBSCRIBERS} subscribers`, 503)
      admitted.set(request, { ...asked, ...start })
    },
    handler: (_request, reply) =>
      reply
        .code(426)
        .header('upgrade', 'websocket')
        .send({ error: 'InvalidRequest', message: 'This is a WebSocket' }),
    async wsHandler(socket, request) {
      const asked = admitted.get(request)
      if (!asked) return socket.terminate()
      gauge.set(++open)
      // It counts until its connection is gone, which for a slow one is some time after it was told to go.
      socket.once('close', () => gauge.set(--open))
      const options = {
        ...asked,
        feed,
        timeoutMs: settings.SUBSCRIBER_TIMEOUT_MS,
        onSent: (count: number) => sent.inc(count),
      }
      const failure = await new Subscriber(socket, request.raw.socket, options).run()
      if (failure) dropped.inc({ reason: failure.error })
    },
  })
}
