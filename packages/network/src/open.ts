import type { Settings } from '@skyweir/runtime'
import type { Redis } from 'ioredis'
import type { Registry } from 'prom-client'
import { Http } from './http.ts'
import { Limiter } from './limiter/limiter.ts'
import { Resolver } from './resolver.ts'

export interface Outbound extends Disposable {
  http: Http
  resolver: Resolver
}

export function limiterPrefix(stream: { key: string }): string {
  return `${stream.key}:limit`
}

/** A way out to the network, under the budgets that every process on this stream shares. */
export function openOutbound(
  settings: Settings,
  stream: { redis: Redis; key: string },
  metrics?: Registry,
): Outbound {
  const { PLC_URL: plcUrl, HANDLE_RESOLVER_URL: handleResolverUrl, DNS_SERVERS: dnsServers } = settings
  const limiter = new Limiter({
    redis: stream.redis,
    prefix: limiterPrefix(stream),
    hosts: settings.HOST_LIMITS,
    services: [plcUrl, handleResolverUrl].flatMap((url) => (url ? new URL(url).host : [])),
    metrics,
  })
  const http = new Http(limiter, settings.ALLOW_PRIVATE_HOSTS)
  const resolver = new Resolver(http, { plcUrl, handleResolverUrl, dnsServers })
  return {
    http,
    resolver,
    [Symbol.dispose]() {
      resolver.close()
      http.close()
    },
  }
}
