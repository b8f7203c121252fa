// The settings of the public API. `settings.ts` has the others, and puts them all together.
import { z } from 'zod'
import { baseUrl, did, listOf, optional, whole } from './setting-forms.ts'

export const API_SETTINGS = {
  PUBLIC_URL: {
    about: 'Where clients reach the API. Unset: `http://localhost` and the port.',
    ...optional(baseUrl),
  },
  SERVICE_DID: {
    about:
      "The AppView's DID, which [tokens](appview.md#signing-in) must be addressed to. Unset: the `did:web` of `PUBLIC_URL`.",
    ...optional({ form: 'a DID', parse: did }),
  },
  API_RATE_LIMIT: {
    about: 'For each viewer, or each address that is not signed in, over all replicas.',
    fallback: '3000/300',
    form: 'requests/seconds, or off',
    parse: z
      .string()
      .toLowerCase()
      .regex(/^(off|[1-9]\d{0,8}\/[1-9]\d{0,4})$/)
      .transform((text) => {
        const [requests, seconds] = text.split('/').map(Number)
        return requests && seconds ? { requests, seconds } : undefined
      }),
  },
  TRUSTED_PROXIES: {
    about: 'Those whose `X-Forwarded-For` is believed. Unset: none.',
    ...optional(
      listOf(
        'IP addresses or CIDR ranges',
        z.union([z.ipv4(), z.ipv6(), z.cidrv4(), z.cidrv6()]).refine((range) => !range.endsWith('/0')),
      ),
    ),
  },
  STATEMENT_TIMEOUT_MS: {
    about: "The longest that one of a request's queries may run.",
    fallback: '5000',
    ...whole(1, 600_000),
  },
  TRUSTED_VERIFIERS: {
    about: 'The accounts whose verifications are shown on profiles. Unset: none.',
    ...optional(listOf('DIDs', did)),
  },
  HINT_APPVIEW_URL: {
    about:
      'Another AppView, which is asked [where to look](appview.md#what-came-before) for older replies and followers. Unset: none is.',
    ...optional(baseUrl),
  },
  AGE_ASSURANCE_FILE: {
    about: 'A JSON file of the [age rules](appview.md#age-rules) that clients are told. Unset: no regions.',
    ...optional({ form: 'a path', parse: z.string() }),
  },
  CDN_URL: {
    about:
      'Where [images](appview.md#images-and-video) are, such as `https://cdn.bsky.app/img`. Unset: `/img` here.',
    ...optional(baseUrl),
  },
  IMAGE_CACHE_MB: {
    about: 'Memory for resized images, in each API process.',
    fallback: '64',
    ...whole(1, 100_000),
  },
  VIDEO_URL: {
    about: 'The service that clients are sent to for video.',
    fallback: 'https://video.bsky.app/watch',
    ...baseUrl,
  },
  MAX_SUBSCRIBERS: {
    about: 'Open [`/subscribe`](feeds.md) sockets in each API process.',
    fallback: '1000',
    ...whole(0, 1_000_000),
  },
  SUBSCRIBER_TIMEOUT_MS: {
    about: 'A subscriber that takes none of what waits for it for this long is disconnected.',
    fallback: '15000',
    ...whole(100, 3_600_000),
  },
}
