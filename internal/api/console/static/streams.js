// Over HTTP/1.1 a browser opens six connections to a node, for all its tabs together, and a subscription
// keeps one. So the tabs count their subscriptions, and the oldest end before other requests would hang.

/** docs/limits.md states it. */
export const MAX_STREAMS = 4;

function isMultiplexed() {
  const [page] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType("navigation"));
  return /^h[23]/.test(page?.nextHopProtocol ?? "");
}

/**
 * Counts a stream until its signal. Each new one calls a roll, and all that are open answer with their ages.
 * @param {AbortSignal} signal
 * @param {() => void} giveWay is called when the limit is taken up by younger streams.
 */
export function countStream(signal, giveWay) {
  if (isMultiplexed()) return;
  const channel = new BroadcastChannel("triplemesh.streams");
  const born = Date.now() + Math.random();
  /** @type {Map<number, number>} */
  const youngerByRoll = new Map();
  channel.onmessage = (/** @type {MessageEvent<{roll: number, born: number}>} */ { data }) => {
    if (data.roll === data.born) channel.postMessage({ roll: data.roll, born });
    const younger = (youngerByRoll.get(data.roll) ?? 0) + (data.born > born ? 1 : 0);
    youngerByRoll.set(data.roll, younger);
    if (younger >= MAX_STREAMS) giveWay();
  };
  channel.postMessage({ roll: born, born });
  signal.addEventListener("abort", () => channel.close());
}
