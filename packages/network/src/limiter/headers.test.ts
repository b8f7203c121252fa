import { expect, test } from 'vitest'
import { readSignals } from './headers.ts'

const NOW = Date.parse('2026-01-01T00:00:00Z')
const epoch = (seconds) => String(NOW / 1000 + seconds)
const date = (seconds) => new Date(NOW + seconds * 1000).toUTCString()
const classic = (prefix, limit, remaining, reset) => ({
  [`${prefix}limit`]: limit,
  [`${prefix}remaining`]: remaining,
  [`${prefix}reset`]: reset,
})

test.each([
  [
    'an epoch reset, with a second for its rounding',
    classic('ratelimit-', '3000', '2999', epoch(100)),
    [3000, 2999, 101],
  ],
  ['a reset in seconds', classic('ratelimit-', '10', '4', '30'), [10, 4, 31]],
  [
    'the policy, where it is the closer bound',
    { ...classic('ratelimit-', '10', '9', epoch(300)), 'ratelimit-policy': '5;w=1, 10;w=300' },
    [10, 9, 300],
  ],
  [
    "the host's clock, an hour behind",
    { ...classic('ratelimit-', '10', '4', epoch(-3590)), date: date(-3600) },
    [10, 4, 11],
  ],
  [
    'X-RateLimit in epoch milliseconds',
    classic('x-ratelimit-', '60', '1.0', String(NOW + 2500)),
    [60, 1, 3.5],
  ],
  ['X-Rate-Limit with a date', classic('x-rate-limit-', '60', '1', date(9)), [60, 1, 10]],
  [
    'a limit that carries its policy',
    { 'ratelimit-limit': '100, 100;w=60', 'ratelimit-remaining': '7' },
    [100, 7, 60],
  ],
  ['the IETF dictionary', { ratelimit: 'limit=100, remaining=50, reset=5' }, [100, 50, 6]],
  [
    'the tightest of an IETF list',
    {
      ratelimit: '"day";r=900;t=5000, "burst";r=2;t=7',
      'ratelimit-policy': '"day";q=1000;w=86400, "burst";q=5;w=10',
    },
    [5, 2, 8],
  ],
  ['more remaining than the limit', classic('ratelimit-', '10', '99', '1'), [10, 10, 2]],
  [
    'an overdrawn budget, and a reset in the past',
    classic('ratelimit-', '10', '-3', epoch(-500)),
    [10, 0, 1],
  ],
  ['a reset years away', classic('ratelimit-', '10', '0', epoch(1e8)), [10, 0, 3600]],
  ['a reset that is nonsense', classic('ratelimit-', 'lots', '5', 'soon'), [5, 5, 60]],
])('it reads %s', (_name, headers, [limit, remaining, seconds]) => {
  expect(readSignals(headers, NOW).budget).toEqual({ limit, remaining, resetInMs: seconds * 1000 })
})

test.each([{}, { 'ratelimit-remaining': 'NaN' }, { ratelimit: ';;=,' }, { 'ratelimit-limit': '5' }])(
  '%j gives no budget',
  (headers) => {
    expect(readSignals(headers, NOW).budget).toBeUndefined()
  },
)

test.each([
  ['120', 120_000],
  [date(30), 30_000],
  [date(-30), 0],
  ['99999999', 3_600_000],
  ['-5', undefined],
  ['later', undefined],
])('Retry-After: %s is %s ms', (value, ms) =>
  expect(readSignals({ 'retry-after': value }, NOW).retryAfterMs).toBe(ms),
)
