using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace SparCml.Tests.Support;

internal static class Eventually
{
    /// <summary>Waits for a state that gives no signal, and fails rather than hangs.</summary>
    public static async Task True(Func<bool> condition, [CallerArgumentExpression(nameof(condition))] string text = "")
    {
        for (var clock = Stopwatch.StartNew(); !condition(); await Task.Delay(10))
            Assert.True(clock.Elapsed < TimeSpan.FromSeconds(120), $"It never came true that {text}.");
    }
}
