import type { Settings } from '@skyweir/runtime'
import type { Redis } from 'ioredis'
import type { Registry } from 'prom-client'
import { Http } from './http.ts'
import { Limiter } from './limiter/limiter.ts'

export function limiterPrefix(stream: { key: string }): string {
  return `${stream.key}:limit`
}

/** An HTTP client that shares its rate limits with every process on the same stream. */
export function openHttp(
  settings: Settings,
  stream: { redis: Redis; key: string },
  metrics?: Registry,
): Http {
  const limiter = new Limiter({
    redis: stream.redis,
    prefix: limiterPrefix(stream),
    hosts: settings.HOST_LIMITS,
    directories: settings.PLC_URL.map((url) => new URL(url).host),
    resolver: settings.HANDLE_RESOLVER_URL && new URL(settings.HANDLE_RESOLVER_URL).host,
    metrics,
  })
  return new Http(limiter, settings.ALLOW_PRIVATE_HOSTS, settings.DNS_SERVERS)
}
