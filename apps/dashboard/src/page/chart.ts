import type { Sample } from '@skyweir/monitor'
import { useEffect, useRef } from 'preact/hooks'
import Plot from 'uplot'
import { html, number } from './ui.ts'

const HEIGHT = 170
const SHORTEST_SECONDS = 60
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact' })

interface ChartProps {
  history: Sample[]
  /** Each field to draw, and its name. */
  series: Partial<Record<keyof Sample, string>>
}

/** A chart reads its colours once, so give it a new `key` when the theme changes. */
export function Chart({ history, series }: ChartProps) {
  const frame = useRef<HTMLDivElement>(null)
  const plot = useRef<Plot>(null)
  const lines = Object.entries(series) as [keyof Sample, string][]

  useEffect(() => {
    const element = frame.current as HTMLDivElement
    const colour = (name: string) => getComputedStyle(element).getPropertyValue(`--${name}`)
    const axis = {
      stroke: colour('quiet'),
      grid: { stroke: colour('line'), width: 1 },
      ticks: { show: false },
    }
    const clock = (_: Plot, seconds: number | null) =>
      seconds === null ? 'now' : new Date(seconds * 1000).toLocaleTimeString()
    const options: Plot.Options = {
      width: element.clientWidth,
      height: HEIGHT,
      cursor: { drag: { x: false, y: false }, y: false },
      scales: {
        x: { range: (_, min, max) => [Math.min(min, max - SHORTEST_SECONDS), max] },
        y: { range: (_, _min, max) => [0, Math.max(max * 1.15, 4)] },
      },
      axes: [
        {
          ...axis,
          size: 28,
          space: 100,
          values: (self, splits) => splits.map((split) => clock(self, split)),
        },
        { ...axis, size: 44, values: (_, splits) => splits.map(COMPACT.format) },
      ],
      series: [
        { label: 'At', value: clock },
        ...lines.map(
          ([, label], index): Plot.Series => ({
            label,
            stroke: colour(`series-${index}`),
            width: 2,
            dash: index > 0 ? [6, 4] : undefined,
            points: { show: false },
            value: (self, value, line) => number(value ?? self.data[line]?.at(-1) ?? 0),
          }),
        ),
      ],
    }
    const chart = new Plot(options, [[]], element)
    const observer = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }))
    observer.observe(element)
    plot.current = chart
    return () => {
      observer.disconnect()
      chart.destroy()
    }
  }, [])

  useEffect(() => {
    plot.current?.setData([
      history.map(({ at }) => at / 1000),
      ...lines.map(([field]) => history.map((sample) => sample[field])),
    ])
  }, [history])

  const summary = lines.map(([field, name]) => {
    const values = history.map((sample) => sample[field])
    return `${name}: ${number(values.at(-1) ?? 0)} now, ${number(Math.max(0, ...values))} at most`
  })
  return html`<div class="chart" ref=${frame} role="img" aria-label="${summary.join('. ')}."></div>`
}
