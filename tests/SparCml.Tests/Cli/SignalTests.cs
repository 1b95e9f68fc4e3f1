using System.Globalization;

namespace SparCml.Tests.Cli;

/// <summary>
/// What <c>sparcml run</c> does when it is signalled. The ranks are shell scripts, which print their id once they are ready.
/// </summary>
public sealed class SignalTests
{
    // A minute at the most, should a test fail to end it.
    private const string Idle = "echo $$; for i in $(seq 600); do sleep 0.1; done 2>/dev/null";

    [SkippableTheory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task Ranks_get_the_time_to_save_even_behind_a_script_that_ends_at_once(bool isWrapped)
    {
        const string Saving = $"trap 'sleep 4; echo saved; exit' TERM; {Idle}";
        using Tool run = Start([], isWrapped ? ["sh", "-c", "sh -c \"$0\" & wait", Saving] : ["sh", "-c", Saving]);
        int[] ranks = await ReadyAsync(run);
        await Tool.SignalAsync("TERM", run.Id);
        await Eventually.True(() => !Tool.IsRunning(run.Id));
        Assert.DoesNotContain(ranks, Tool.IsRunning);
        Outcome outcome = await run.EndAsync();
        Assert.Equal((143, "saved\nsaved\n"), (outcome.Status, outcome.Output));
        Assert.Contains("The ranks have 30 s to end", outcome.Errors);
    }

    [SkippableFact]
    public async Task Ranks_that_outstay_the_grace_are_killed()
    {
        using Tool run = Start(["--grace", "0.5"], ["sh", "-c", $"trap '' TERM; {Idle}; echo outlived"]);
        await ReadyAsync(run);
        await Tool.SignalAsync("TERM", run.Id);
        Outcome outcome = await run.EndAsync();
        Assert.Equal((143, ""), (outcome.Status, outcome.Output));
    }

    [SkippableFact]
    public async Task A_second_interrupt_ends_them_at_once()
    {
        using Tool run = Start(["--grace", "3600"], ["sh", "-c", $"trap 'echo asked' TERM; {Idle}; echo outlived"]);
        await ReadyAsync(run);
        await Tool.SignalAsync("INT", run.Id);
        Assert.Equal(("asked", "asked"), (await run.LineAsync(), await run.LineAsync()));
        await Tool.SignalAsync("INT", run.Id);
        Outcome outcome = await run.EndAsync();
        Assert.Equal((130, ""), (outcome.Status, outcome.Output));
    }

    [SkippableFact]
    public async Task The_user_defined_signals_reach_the_ranks()
    {
        using Tool run = Start([], ["sh", "-c", $"trap 'echo one' USR1; trap 'echo two; exit 0' USR2; {Idle}"]);
        await ReadyAsync(run);
        await Tool.SignalAsync("USR1", run.Id);
        Assert.Equal(("one", "one"), (await run.LineAsync(), await run.LineAsync()));
        await Tool.SignalAsync("USR2", run.Id);
        Assert.Equal(["two", "two"], (await run.EndAsync()).Lines);
    }

    [SkippableTheory]
    [InlineData("trap 'echo asked; exit' TERM", "asked\nasked\n")]
    [InlineData("trap '' TERM", "")]
    public async Task Killing_the_launcher_leaves_no_rank_of_any_program_nor_its_children(string trap, string output)
    {
        using Tool run = Start([], ["sh", "-c", "sh -c \"$0\" & wait", $"{trap}; {Idle}; echo outlived"]);
        await ReadyAsync(run);
        await Tool.SignalAsync("KILL", run.Id);
        // Its output ends only when the last process has closed it.
        Assert.Equal(output, (await run.EndAsync()).Output);
    }

    [SkippableFact]
    public async Task A_rank_that_kills_the_launcher_as_it_starts_is_ended_too()
    {
        using Tool run = Start([], ["sh", "-c", $"[ $SPARCML_RANK = 0 ] && kill -KILL $PPID; {Idle}; echo outlived"]);
        Assert.DoesNotContain("outlived", (await run.EndAsync()).Output);
    }

    /// <summary>In a session of its own it has no terminal, and it heeds an interrupt even if the test's runner ignores those.</summary>
    private static Tool Start(string[] flags, string[] command)
    {
        Skip.IfNot(OperatingSystem.IsLinux(), "It finds and signals processes as Linux does.");
        return new Tool(["setsid", "env", "--default-signal=INT", .. Tool.Sparcml, "run", "-n", "2", .. flags, "--", .. command]);
    }

    private static async Task<int[]> ReadyAsync(Tool run) =>
        [int.Parse(await run.LineAsync(), CultureInfo.InvariantCulture), int.Parse(await run.LineAsync(), CultureInfo.InvariantCulture)];
}
