using System.Reflection;
using static TorchSharp.torch.optim.lr_scheduler;

namespace SparCml.Torch.Tests;

/// <summary>Holds the premises on which a scheduler's state is read from its fields. A new TorchSharp may break either.</summary>
public sealed class SchedulerFieldTests
{
    private const BindingFlags OwnFields = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.DeclaredOnly;

    private static readonly Type[] s_schedulers = [.. typeof(LRScheduler).Assembly.GetTypes().Where(typeof(LRScheduler).IsAssignableFrom)];

    private static readonly Type[] s_stored =
    [
        typeof(int), typeof(long), typeof(float), typeof(double), typeof(IList<double>), typeof(LRScheduler),
        typeof(IEnumerable<LRScheduler>),
    ];

    [Fact]
    public void No_scheduler_can_save_itself()
    {
        string[] methods = [.. s_schedulers.SelectMany(type => type.GetMethods()).Select(method => method.Name)];
        Assert.Contains("step", methods);
        Assert.All(methods, name => Assert.DoesNotMatch("(?i)state|save|load", name));
    }

    [Fact]
    public void The_fields_that_are_not_stored_are_those_known_to_be_settings()
    {
        IEnumerable<string> passedOver = s_schedulers.SelectMany(type => type.GetFields(OwnFields))
            .Where(field => !s_stored.Any(type => type.IsAssignableFrom(field.FieldType)))
            .Select(field => field.Name).Distinct().Order(StringComparer.Ordinal);
        Assert.Equal(
            "_annealing_func _betas _cycle_momentum _lr_lambdas _milestones _mode _momentum _optimizer _phase_values _scale_func "
            + "_scale_mode _schedule_phases _sortedMilestones _verbose mode threshold_mode",
            string.Join(' ', passedOver));
    }
}
